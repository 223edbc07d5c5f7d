import { WorkSample } from '../../balance/work-sample.js'
import type { Bytes } from '../../keys/bytes.js'
import { unpackKeys, unpackValues } from '../../keys/packed.js'
import { around, contains, covers, intersect, only, overlaps, type Range } from '../../keys/range.js'
import { contactOf, holds, pointerOf, startOf } from '../../layout/layout.js'
import { HISTORY_MS, PARK_MS } from '../../limits.js'
import { BUSY, DONE } from '../../protocol/exchange.js'
import type { ClientRequest, ClientRequestType, ReplyOf, RequestOf } from '../../protocol/messages.js'
import type { Load } from '../../protocol/peer-messages.js'
import { Locks } from '../../transaction/locks.js'
import * as participant from '../../transaction/participant.js'
import { readsHold } from '../../transaction/validate.js'
import type { Context } from '../context.js'
import { idOf, intentId } from '../holding/marks.js'
import type { Shelf } from '../holding/shelf.js'
import { AGAIN, type Command } from './command.js'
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

function hull (ranges: readonly Range[]): Range {
  return ranges.reduce((a, b) => ({ low: a.low < b.low ? a.low : b.low, high: a.high === null || b.high === null ? null : a.high > b.high ? a.high : b.high }), ranges.at(0) ?? only(''))
}

/** Takes clients' requests to the span that they are for, or answers with a pointer. */
export class Desk {
  readonly locks: Locks
  readonly work: WorkSample
  readonly served: Load['served'] = { reads: 0, writes: 0, requests: 0, requestMs: 0 }
  readonly #context: Context
  readonly #shelf: Shelf
  readonly #tenures: Tenures

  constructor (context: Context, shelf: Shelf, tenures: Tenures) {
    this.#context = context
    this.#shelf = shelf
    this.#tenures = tenures
    this.locks = new Locks(context.clock)
    this.work = new WorkSample(context.random)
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
        return this.#reading(around(keys), 'whole', keys, tenure => {
          this.#note('reads', keys)
          return reads.get(store, tenure, keys)
        })
      }
      case 'scan': return this.#reading(request, request.reverse ? 'high' : 'low', undefined, (tenure, range) => reads.scan(store, tenure, range, request.reverse, request.limit, keys => this.#note('reads', keys)))
      case 'count': return this.#reading(request, 'low', undefined, (tenure, range) => reads.count(store, tenure, range))
      case 'changes': return request.after === null ? this.#reading(request, 'low', undefined, (tenure, range, deadline) => this.#beginWatch(tenure, range, deadline)) : this.#following(request, request.after)
      case 'check': return { range: hull(request.reads), from: 'whole', attempt: tenure => !tenure.mayRead ? AGAIN : readsHold(request.txn, request.reads, tenure.piece, this.#shelf.marks.all()) ? DONE : participant.CONFLICT }
      case 'lock': return { range: hull(request.ranges), from: 'whole', attempt: tenure => this.#lock(tenure, request) }
      case 'decide': return this.#writing(only(request.anchor), [], () => participant.decide(request.txn))
      case 'release': return this.#writing(only(request.anchor), [], () => participant.release(request.txn))
      case 'resolve': {
        const keys = unpackKeys(request.keys)
        return this.#writing(around(keys), [], () => participant.resolve(request.txn, keys, request.committed))
      }
    }
    const claimant = { caller: '', born: clock.wall() }
    const plain = { reached, isLocked: (keys: readonly Bytes[]) => locks.blocksKeys(claimant, keys) }
    if (request.type === 'clear') return { ...this.#writing(request, [], (_, range) => writes.clear(plain, request.ticket, range)), from: 'low' }
    const columns = { keys: unpackKeys(request.keys), values: unpackValues(request.values) }
    const { keys } = columns
    switch (request.type) {
      case 'write': return this.#writing(around(keys), keys, () => writes.write(plain, request.ticket, columns, request.keys.length + request.values.length))
      case 'prepare': return this.#writing(hull([around(keys), ...request.reads]), keys, () => participant.prepare({ reached, locks }, request, columns))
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

  /**
   * A read first waits for the intents in its way, any of which may stand for an acknowledged write. It need
   * not wait for later ones: it counts as having happened before them.
   */
  #reading (range: Range, from: Job['from'], keys: readonly Bytes[] | undefined, read: Job['attempt']): Job {
    const { marks } = this.#shelf
    const { life, clock } = this.#context
    const afterIntents: Job['attempt'] = async (tenure, part, deadline) => {
      const intents = keys?.flatMap(key => marks.get(intentId(key)) ?? []) ?? marks.within(part).filter(mark => mark.kind === 'intent')
      if (intents.length === 0) return read(tenure, part, deadline)
      const resolved = await life.until(() => !tenure.isOpen || intents.every(intent => marks.get(idOf(intent)) !== intent), deadline - clock.now())
      return resolved && tenure.isOpen ? read(tenure, part, deadline) : AGAIN
    }
    return { range, from, attempt: (tenure, part, deadline) => (marks.size === 0 ? read : afterIntents)(tenure, part, deadline) }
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
          if (answer.type === 'gone' || answer.keys !== '' || range.high !== whole.high || clock.now() >= deadline) return answer
          after = answer.seq
        }
        return AGAIN
      }
    }
  }

  #lock (tenure: Tenure, { txn, ranges }: RequestOf<'lock'>): Attempt {
    this.locks.claim(txn, tenure.span.low, ranges)
    if (!this.locks.blocksRanges(txn, ranges)) return DONE
    this.#context.reached?.('waited for a lock')
    return AGAIN
  }
}
