import { WorkSample } from '../../../model/balance/work-sample.js'
import type { Client } from '../../client/client.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { pack, unpackKeys, unpackValues } from '../../../model/keys/packed.js'
import { after, around, compareKeys, contains, covers, hull, intersect, only, overlaps, type Range } from '../../../model/keys/range.js'
import { contactOf, holds, pointerOf, startOf } from '../../../model/layout/layout.js'
import { BLOCKED_MS, HISTORY_MS, MAX_PAGE_READS, PARK_MS } from '../../../limits.js'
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
import { outcomeId } from '../holding/marks.js'
import type { Shelf } from '../holding/shelf.js'
import { AGAIN, type Command } from './command.js'
import { IntentWait } from './intent-wait.js'
import * as reads from './reads.js'
import type { Tenure } from './tenure.js'
import type { Tenures } from './tenures.js'
import * as writes from './writes.js'

type Answer = ReplyOf<ClientRequestType>
type Attempt = Answer | typeof AGAIN

/** A request, ready to be tried on the span that holds its keys. */
interface Job {
  range: Range
  /** `whole`: one span has to hold all of the range. Otherwise the span at that end serves its part. */
  from: 'whole' | 'low' | 'high'
  attempt: (tenure: Tenure, range: Range, deadline: number) => Attempt | Promise<Attempt>
}

/** Takes clients' requests to the span that they are for, or answers with a pointer. */
export class Desk {
  readonly locks: Locks
  readonly work: WorkSample
  readonly served: Load['served'] = { reads: 0, writes: 0, requests: 0, requestMs: 0 }
  readonly #context: Context
  readonly #shelf: Shelf
  readonly #tenures: Tenures
  readonly #renewals: Renewals
  readonly #intents: IntentWait
  readonly #pageReads: Semaphore

  constructor (context: Context, shelf: Shelf, tenures: Tenures, client: Client) {
    this.#renewals = new Renewals(context.clock)
    this.#intents = new IntentWait(context, shelf.marks, client)
    this.#pageReads = new Semaphore(context.life, MAX_PAGE_READS)
    this.#context = context
    this.#shelf = shelf
    this.#tenures = tenures
    this.locks = new Locks(context.clock)
    this.work = new WorkSample(context.random)
  }

  tick (): void {
    this.locks.expire()
    this.#renewals.expire()
  }

  async serve (request: ClientRequest): Promise<Answer> {
    const { view, clock, life, courtesy, id } = this.#context
    courtesy.noteRequest()
    const arrivedAt = clock.now()
    const deadline = arrivedAt + Math.min(request.waitMs, PARK_MS)
    const job = this.#jobOf(request)
    for (;;) {
      const span = startOf(view.layout.spans, job.range, job.from === 'high')
      if (span.owner !== id || (job.from === 'whole' && !covers(span, job.range))) return this.#moved(job.from === 'whole' ? job.range : span)
      const tenure = this.#tenures.of(span)
      const answer = tenure?.isOpen === true ? await job.attempt(tenure, intersect(job.range, span), deadline) : AGAIN
      const now = clock.now()
      if (answer !== AGAIN) {
        if (request.type === 'changes' || request.type === 'lock') return answer
        this.served.requests++
        this.served.requestMs += now - arrivedAt
        return answer
      }
      if (now >= deadline || life.stopped) return BUSY
      if (tenure?.isOver !== true) await life.nextChange(deadline - now)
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
        const read = (tenure: Tenure): Attempt | Promise<Attempt> => {
          this.#note('reads', keys)
          return reads.get(store, tenure, keys, locks)
        }
        return {
          range: around(keys),
          from: 'whole',
          attempt: (tenure, _, deadline) => {
            const intents = this.#intents.at(keys)
            return intents.length === 0 ? read(tenure) : this.#intents.pass(tenure, intents, deadline).then(passed => passed ? read(tenure) : AGAIN)
          }
        }
      }
      case 'scan': return this.#reading(request, request.reverse, this.#paging((tenure, range) => reads.scan(store, tenure, range, request.reverse, request.limit, keys => this.#note('reads', keys))))
      case 'count': return this.#reading(request, false, this.#paging((tenure, range) => reads.count(store, tenure, range)))
      case 'changes': return request.after === null ? this.#reading(request, false, (tenure, range, deadline) => this.#beginWatch(tenure, range, deadline)) : this.#following(request, request.after)
      case 'check': return { range: hull(request.reads), from: 'whole', attempt: tenure => this.#check(tenure, request) }
      case 'lock': return this.#locking(request)
      case 'decide': return { range: only(request.anchor), from: 'whole', attempt: (tenure, _, deadline) => this.#decide(tenure, request, deadline) }
      case 'renew': return { range: only(request.anchor), from: 'whole', attempt: tenure => this.#renew(tenure, request) }
      case 'intents': return { range: request, from: 'low', attempt: (tenure, range) => tenure.read(() => this.#listIntents(request.txn, range)) }
      case 'release': return this.#writing(only(request.anchor), [], () => participant.release(request.txn))
      case 'resolve': {
        const keys = unpackKeys(request.keys)
        return { range: around(keys), from: 'whole', attempt: tenure => this.#resolve(tenure, request, keys) }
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
      case 'prepare': return { range: hull([around(keys), ...request.reads]), from: 'whole', attempt: (tenure, _, deadline) => this.#prepare(tenure, request, columns, deadline) }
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

  #writing (range: Range, keys: readonly Bytes[], command: (tenure: Tenure, range: Range) => Command<Answer>): Job {
    return {
      range,
      from: 'whole',
      attempt: async (tenure, part, deadline) => {
        const answer = await tenure.pipeline.submit(command(tenure, part), deadline)
        if (answer !== AGAIN) this.#note('writes', keys)
        return answer
      }
    }
  }

  #reading (range: Range, reverse: boolean, read: Job['attempt']): Job {
    const afterIntents: Job['attempt'] = async (tenure, whole, deadline) => {
      const { range, intents } = this.#intents.startOf(whole, reverse)
      return intents.length === 0 || await this.#intents.pass(tenure, intents, deadline) ? read(tenure, range, deadline) : AGAIN
    }
    return { range, from: reverse ? 'high' : 'low', attempt: (tenure, part, deadline) => (this.#shelf.marks.isEmpty ? read : afterIntents)(tenure, part, deadline) }
  }

  #paging (read: Job['attempt']): Job['attempt'] {
    return async (tenure, range, deadline) => {
      const slots = this.#pageReads
      if (!slots.tryAcquire(1) && !await slots.acquire(1, deadline - this.#context.clock.now())) return AGAIN
      try {
        return await read(tenure, range, deadline)
      } finally {
        slots.release(1)
      }
    }
  }

  async #check (tenure: Tenure, { txn, reads }: RequestOf<'check'>): Promise<Attempt> {
    const check = new ReadCheck(txn, reads)
    while (tenure.mayRead) {
      if (check.advance(tenure.piece, new Budget(this.#context))) return check.holds(this.#shelf.marks) ? DONE : participant.CONFLICT
      await this.#context.life.nextTurn()
    }
    return AGAIN
  }

  /** A client of format 1 may send more than a batch can hold, since each intent repeats the anchor. */
  async #prepare (tenure: Tenure, request: RequestOf<'prepare'>, { keys, values }: Writes, deadline: number): Promise<Attempt> {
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
      const answer = await tenure.pipeline.submit(command, i === 0 ? deadline : this.#context.clock.now() + PARK_MS)
      if (answer !== DONE) return answer
    }
    this.#note('writes', keys)
    return DONE
  }

  async #resolve (tenure: Tenure, { txn, committed }: RequestOf<'resolve'>, keys: Bytes[]): Promise<Attempt> {
    for (let left = keys; left.length > 0;) {
      const count = await tenure.pipeline.submit(participant.resolve(txn, left, committed), this.#context.clock.now() + PARK_MS)
      if (typeof count !== 'number') return count
      left = left.slice(count)
    }
    return DONE
  }

  #decide (tenure: Tenure, { txn, peek }: RequestOf<'decide'>, deadline: number): Attempt | Promise<Attempt> {
    if (peek === true) return tenure.read(() => ({ type: 'decided' as const, committed: this.#shelf.marks.get(outcomeId(txn)) !== undefined }))
    return this.#renewals.has(txn) ? AGAIN : tenure.pipeline.submit(participant.decide(txn), deadline)
  }

  #renew (tenure: Tenure, { txn, anchor, since }: RequestOf<'renew'>): Promise<Attempt> {
    this.#renewals.renew(txn)
    return tenure.read(() => participant.wasFenced(tenure.piece, txn, anchor, since) ? participant.CONFLICT : { type: 'renewed' as const, since: tenure.seq })
  }

  #listIntents (txn: string, range: Range): Answer {
    const [intents = [], more] = partsOf(this.#shelf.marks.intentsIn(range), stepKeysOf(this.#context), intent => intent.key.length)
    const keys = intents.filter(intent => intent.txn === txn).map(intent => intent.key)
    return { type: 'listed', keys: pack(keys), high: more === undefined ? range.high : after(intents[intents.length - 1].key) }
  }

  async #beginWatch (tenure: Tenure, range: Range, deadline: number): Promise<Attempt> {
    const kept = await tenure.pipeline.submit(writes.KEEP_WATCHED, deadline)
    return kept === DONE ? { type: 'changed', keys: '', values: '', high: range.high, seq: tenure.seq } : AGAIN
  }

  /** Answers as soon as there is a change, or the watch has to be split, and otherwise at the deadline. */
  #following (whole: Range, seen: number): Job {
    const { life, clock } = this.#context
    return {
      range: whole,
      from: 'low',
      attempt: async (tenure, range, deadline) => {
        if (tenure.piece.watchedUntil - clock.now() < HISTORY_MS * 2 / 3) await tenure.pipeline.submit(writes.KEEP_WATCHED, deadline)
        for (let after = seen; tenure.mayRead; await life.nextChange(deadline - clock.now())) {
          const answer = reads.changes(tenure, range, after)
          if (answer.type === 'gone' || answer.keys !== '' || answer.seq < tenure.seq || range.high !== whole.high || clock.now() >= deadline) return answer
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
      attempt: async (tenure, _, deadline) => {
        // Once only: claimed again after its caller's unlock, it would hold up the others until it lapsed.
        claim ??= this.locks.claim({ caller: txn.caller, born }, tenure.span.low, ranges)
        const isFirst = enter !== 'now' && await this.#awaitFirst(claim, deadline)
        if (enter !== undefined) return { type: 'entered', born, isFirst }
        return isFirst ? DONE : BUSY
      }
    }
  }

  async #awaitFirst (claim: Claim, deadline: number): Promise<boolean> {
    const { clock, life, reached } = this.#context
    const { marks } = this.#shelf
    for (let blocker; (blocker = this.locks.blockerOf(claim)) !== undefined;) {
      if (clock.now() >= deadline || life.stopped) return false
      reached?.('waited for a lock')
      await blocker.changed.wait(deadline - clock.now())
    }
    this.locks.grant(claim)
    // The one before may have left intents, which would refuse this one's commit.
    const isClear = (): boolean => claim.ranges.ranges.every(range => marks.intentsIn(range).next().done)
    return life.until(isClear, deadline - clock.now())
  }
}
