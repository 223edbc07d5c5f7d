import { WorkSample } from '../../../model/balance/work-sample.js'
import type { Client } from '../../client/client.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { pack, unpackKeys, unpackValues } from '../../../model/keys/packed.js'
import { after, around, compareKeys, contains, covers, hull, intersect, only, overlaps, type Range } from '../../../model/keys/range.js'
import { contactOf, holds, pointerOf, startOf } from '../../../model/layout/layout.js'
import { BLOCKED_MS, HISTORY_MS, MAX_PAGE_READS, OWNER_WAIT_MS } from '../../../limits.js'
import { BUSY, DONE } from '../../../model/protocol/exchange.js'
import type { ClientRequest, ClientRequestType, ReplyOf, RequestOf } from '../../../model/protocol/messages.js'
import { partsOf } from '../../../model/protocol/parts.js'
import type { Load } from '../../../model/protocol/peer-messages.js'
import { Budget } from '../../runtime/budget.js'
import { stepKeysOf } from '../../runtime/environment.js'
import { Semaphore } from '../../runtime/semaphore.js'
import type { Writes } from '../../runtime/store.js'
import { type Claim, Locks } from '../transaction/locks.js'
import * as participant from '../transaction/participant.js'
import { Renewals } from '../transaction/renewals.js'
import { ReadCheck } from '../transaction/validate.js'
import type { Context } from '../context.js'
import { outcomeId } from '../holding/txn-records.js'
import type { ReplicaStore } from '../holding/replica-store.js'
import { AGAIN, type Command } from './command.js'
import { IntentWait } from './intent-wait.js'
import * as reads from './reads.js'
import type { Ownership } from './ownership.js'
import type { Ownerships } from './ownerships.js'
import * as writes from './writes.js'

type Answer = ReplyOf<ClientRequestType>
type Attempt = Answer | typeof AGAIN

/** A request, ready to be tried on the span that holds its keys. */
interface Job {
  range: Range
  /** `whole`: one span has to hold all of the range. Otherwise the span at that end serves its part. */
  from: 'whole' | 'low' | 'high'
  attempt: (ownership: Ownership, range: Range, deadline: number) => Attempt | Promise<Attempt>
}

/** Takes clients' requests to the span that they are for, or answers with a pointer. */
export class Dispatcher {
  readonly locks: Locks
  readonly work: WorkSample
  readonly served: Load['served'] = { reads: 0, writes: 0, requests: 0, requestMs: 0 }
  readonly #context: Context
  readonly #replicas: ReplicaStore
  readonly #ownerships: Ownerships
  readonly #renewals: Renewals
  readonly #intents: IntentWait
  readonly #pageReads: Semaphore

  constructor (context: Context, replicas: ReplicaStore, ownerships: Ownerships, client: Client) {
    this.#renewals = new Renewals(context.clock)
    this.#intents = new IntentWait(context, replicas.txnRecords, client)
    this.#pageReads = new Semaphore(context.life, MAX_PAGE_READS)
    this.#context = context
    this.#replicas = replicas
    this.#ownerships = ownerships
    this.locks = new Locks(context.clock)
    this.work = new WorkSample(context.random)
  }

  tick (): void {
    this.locks.expire()
    this.#renewals.expire()
  }

  async serve (request: ClientRequest): Promise<Answer> {
    const { view, clock, life, throttle, id } = this.#context
    throttle.noteRequest()
    const arrivedAt = clock.now()
    const deadline = arrivedAt + Math.min(request.waitMs, OWNER_WAIT_MS)
    const job = this.#jobOf(request)
    for (;;) {
      const span = startOf(view.layout.spans, job.range, job.from === 'high')
      if (span.owner !== id || (job.from === 'whole' && !covers(span, job.range))) return this.#moved(job.from === 'whole' ? job.range : span)
      const ownership = this.#ownerships.of(span)
      const answer = ownership?.isOpen === true ? await job.attempt(ownership, intersect(job.range, span), deadline) : AGAIN
      const now = clock.now()
      if (answer !== AGAIN) {
        if (request.type === 'changes' || request.type === 'lock') return answer
        this.served.requests++
        this.served.requestMs += now - arrivedAt
        return answer
      }
      if (now >= deadline || life.stopped) return BUSY
      if (ownership?.isOver !== true) await life.nextChange(deadline - now)
    }
  }

  #moved (range: Range): Answer {
    const { layout } = this.#context.view
    const pointers = layout.spans.filter(span => overlaps(span, range)).map(pointerOf)
    return { type: 'moved', pointers, contacts: layout.members.filter(member => pointers.some(pointer => holds(pointer, member.id))).map(contactOf) }
  }

  #jobOf (request: ClientRequest): Job {
    const { store, reached, clock } = this.#context
    const { locks } = this
    switch (request.type) {
      case 'get': {
        const keys = unpackKeys(request.keys)
        const read = (ownership: Ownership): Attempt | Promise<Attempt> => {
          this.#note('reads', keys)
          return reads.get(store, ownership, keys, locks)
        }
        return {
          range: around(keys),
          from: 'whole',
          attempt: (ownership, _, deadline) => {
            const intents = this.#intents.at(keys)
            return intents.length === 0 ? read(ownership) : this.#intents.pass(ownership, intents, deadline).then(passed => passed ? read(ownership) : AGAIN)
          }
        }
      }
      case 'scan': return this.#reading(request, request.reverse, this.#paging((ownership, range) => reads.scan(store, ownership, range, request.reverse, request.limit, keys => this.#note('reads', keys))))
      case 'count': return this.#reading(request, false, this.#paging((ownership, range) => reads.count(store, ownership, range)))
      case 'changes': return request.after === null ? this.#reading(request, false, (ownership, range, deadline) => this.#beginWatch(ownership, range, deadline)) : this.#following(request, request.after)
      case 'check': return { range: hull(request.reads), from: 'whole', attempt: ownership => this.#check(ownership, request) }
      case 'lock': return this.#locking(request)
      case 'decide': return { range: only(request.anchor), from: 'whole', attempt: (ownership, _, deadline) => this.#decide(ownership, request, deadline) }
      case 'renew': return { range: only(request.anchor), from: 'whole', attempt: ownership => this.#renew(ownership, request) }
      case 'intents': return { range: request, from: 'low', attempt: (ownership, range) => ownership.read(() => this.#listIntents(request.txn, range)) }
      case 'release': return this.#writing(only(request.anchor), [], () => participant.release(request.txn))
      case 'resolve': {
        const keys = unpackKeys(request.keys)
        return { range: around(keys), from: 'whole', attempt: ownership => this.#resolve(ownership, request, keys) }
      }
    }
    const { grants } = locks
    const divideAt = request.type === 'write' && request.divisible === true ? clock.now() + BLOCKED_MS : Infinity
    const plain = { reached, locked: (keys: readonly Bytes[]) => locks.held(keys, grants), mayDivide: () => clock.now() >= divideAt }
    if (request.type === 'clear') return { ...this.#writing(request, [], (_, range) => writes.clear(plain, request.ticket, range)), from: 'low' }
    const columns = { keys: unpackKeys(request.keys), values: unpackValues(request.values) }
    const { keys } = columns
    switch (request.type) {
      case 'write': return this.#writing(around(keys), keys, () => writes.write(plain, request.ticket, columns, request.keys.length + request.values.length))
      case 'prepare': return { range: hull([around(keys), ...request.reads]), from: 'whole', attempt: (ownership, _, deadline) => this.#prepare(ownership, request, columns, deadline) }
      case 'commit': return this.#writing(only(request.anchor), keys, ({ span }) => {
        return participant.commit({ reached, locks }, request, columns, keys.every(key => contains(span, key)) && request.reads.every(read => covers(span, read)))
      })
    }
  }

  #note (kind: 'reads' | 'writes', keys: readonly Bytes[]): void {
    const now = this.#context.clock.now()
    this.served[kind] += keys.length
    for (const key of keys) this.work.record(key, now)
  }

  #writing (range: Range, keys: readonly Bytes[], command: (ownership: Ownership, range: Range) => Command<Answer>): Job {
    return {
      range,
      from: 'whole',
      attempt: async (ownership, part, deadline) => {
        const answer = await ownership.pipeline.submit(command(ownership, part), deadline)
        if (answer !== AGAIN) this.#note('writes', keys)
        return answer
      }
    }
  }

  #reading (range: Range, reverse: boolean, read: Job['attempt']): Job {
    const afterIntents: Job['attempt'] = async (ownership, whole, deadline) => {
      const { range, intents } = this.#intents.startOf(whole, reverse)
      return intents.length === 0 || await this.#intents.pass(ownership, intents, deadline) ? read(ownership, range, deadline) : AGAIN
    }
    return { range, from: reverse ? 'high' : 'low', attempt: (ownership, part, deadline) => (this.#replicas.txnRecords.isEmpty ? read : afterIntents)(ownership, part, deadline) }
  }

  #paging (read: Job['attempt']): Job['attempt'] {
    return async (ownership, range, deadline) => {
      const slots = this.#pageReads
      if (!slots.tryAcquire(1) && !await slots.acquire(1, deadline - this.#context.clock.now())) return AGAIN
      try {
        return await read(ownership, range, deadline)
      } finally {
        slots.release(1)
      }
    }
  }

  async #check (ownership: Ownership, { txn, reads }: RequestOf<'check'>): Promise<Attempt> {
    const check = new ReadCheck(txn, reads)
    while (ownership.mayRead) {
      if (check.advance(ownership.replica, new Budget(this.#context))) return check.holds(this.#replicas.txnRecords) ? DONE : participant.CONFLICT
      await this.#context.life.nextTurn()
    }
    return AGAIN
  }

  /** A client of format 1 may send more than a batch can hold, since each intent repeats the anchor. */
  async #prepare (ownership: Ownership, request: RequestOf<'prepare'>, { keys, values }: Writes, deadline: number): Promise<Attempt> {
    const context = { reached: this.#context.reached, locks: this.locks }
    const bytesAt = (i: number): number => keys[i].length + (values[i]?.length ?? 0) + request.anchor.length
    const order = [...keys.keys()]
    // Each part leaves a receipt for the keys between its first and its last.
    const [, second] = partsOf(order, Infinity, bytesAt)
    if (second !== undefined) order.sort((a, b) => compareKeys(keys[a], keys[b]))
    const parts = [...partsOf(order, Infinity, bytesAt)]
    for (const [i, part] of parts.entries()) {
      const some = { keys: part.map(at => keys[at]), values: part.map(at => values[at]) }
      const command = participant.prepare(context, { ...request, reads: i === parts.length - 1 ? request.reads : [] }, some)
      const answer = await ownership.pipeline.submit(command, i === 0 ? deadline : this.#context.clock.now() + OWNER_WAIT_MS)
      if (answer !== DONE) return answer
    }
    this.#note('writes', keys)
    return DONE
  }

  async #resolve (ownership: Ownership, { txn, committed }: RequestOf<'resolve'>, keys: Bytes[]): Promise<Attempt> {
    for (let left = keys; left.length > 0;) {
      const count = await ownership.pipeline.submit(participant.resolve(txn, left, committed), this.#context.clock.now() + OWNER_WAIT_MS)
      if (typeof count !== 'number') return count
      left = left.slice(count)
    }
    return DONE
  }

  #decide (ownership: Ownership, { txn, peek }: RequestOf<'decide'>, deadline: number): Attempt | Promise<Attempt> {
    if (peek === true) return ownership.read(() => ({ type: 'decided' as const, committed: this.#replicas.txnRecords.get(outcomeId(txn)) !== undefined }))
    return this.#renewals.has(txn) ? AGAIN : ownership.pipeline.submit(participant.decide(txn), deadline)
  }

  #renew (ownership: Ownership, { txn, anchor, since }: RequestOf<'renew'>): Promise<Attempt> {
    this.#renewals.renew(txn)
    return ownership.read(() => participant.wasFenced(ownership.replica, txn, anchor, since) ? participant.CONFLICT : { type: 'renewed' as const, since: ownership.seq })
  }

  #listIntents (txn: string, range: Range): Answer {
    const [intents = [], more] = partsOf(this.#replicas.txnRecords.intentsIn(range), stepKeysOf(this.#context), intent => intent.key.length)
    const keys = intents.filter(intent => intent.txn === txn).map(intent => intent.key)
    return { type: 'listed', keys: pack(keys), high: more === undefined ? range.high : after(intents[intents.length - 1].key) }
  }

  async #beginWatch (ownership: Ownership, range: Range, deadline: number): Promise<Attempt> {
    const kept = await ownership.pipeline.submit(writes.KEEP_WATCHED, deadline)
    return kept === DONE ? { type: 'changed', keys: '', values: '', high: range.high, seq: ownership.seq } : AGAIN
  }

  /** Answers as soon as there is a change, or the watch has to be split, and otherwise at the deadline. */
  #following (whole: Range, seen: number): Job {
    const { life, clock } = this.#context
    return {
      range: whole,
      from: 'low',
      attempt: async (ownership, range, deadline) => {
        if (ownership.replica.watchedUntil - clock.now() < HISTORY_MS * 2 / 3) await ownership.pipeline.submit(writes.KEEP_WATCHED, deadline)
        for (let after = seen; ownership.mayRead; await life.nextChange(deadline - clock.now())) {
          const answer = reads.changes(ownership, range, after)
          if (answer.type === 'gone' || answer.keys !== '' || answer.seq < ownership.seq || range.high !== whole.high || clock.now() >= deadline) return answer
          after = answer.seq
        }
        return AGAIN
      }
    }
  }

  #locking ({ txn, ranges, enter }: RequestOf<'lock'>): Job {
    const born = enter === undefined ? txn.born : this.locks.nextPlace()
    let claim: Claim | undefined
    return {
      range: hull(ranges),
      from: 'whole',
      attempt: async (ownership, _, deadline) => {
        // Once only: claimed again after its caller's unlock, it would hold up the others until it lapsed.
        claim ??= this.locks.claim({ caller: txn.caller, born }, ownership.span.low, ranges)
        const isFirst = enter !== 'now' && await this.#awaitFirst(claim, deadline)
        if (enter !== undefined) return { type: 'entered', born, isFirst }
        return isFirst ? DONE : BUSY
      }
    }
  }

  async #awaitFirst (claim: Claim, deadline: number): Promise<boolean> {
    const { clock, life, reached } = this.#context
    const { txnRecords } = this.#replicas
    for (let blocker; (blocker = this.locks.blockerOf(claim)) !== undefined;) {
      if (clock.now() >= deadline || life.stopped) return false
      reached?.('waited for a lock')
      await blocker.changed.wait(deadline - clock.now())
    }
    this.locks.grant(claim)
    // The one before may have left intents, which would refuse this one's commit.
    const isClear = (): boolean => claim.ranges.ranges.every(range => txnRecords.intentsIn(range).next().done)
    return life.until(isClear, deadline - clock.now())
  }
}
