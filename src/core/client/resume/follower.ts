// A watch with a cursor. It goes round two phases. To catch up, it takes from the owners' logs the
// keys that have changed, and reads those as they are. To follow, it asks for each change as a
// plain watch does. Where that fails, since the values are no longer kept, it catches up again; and
// where that fails, since the keys are not, it begins again.
import type { CallOptions } from '../../../api.js'
import { closedError } from '../../../errors.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { unpackKeys, unpackValues } from '../../../model/keys/packed.js'
import {
  after,
  compareKeys,
  hull,
  intersect,
  isEmpty,
  overlaps,
  type Range,
  sameBounds
} from '../../../model/keys/range.js'
import { Signal } from '../../runtime/signal.js'
import { abortable, onAbort } from '../abort.js'
import type { Client, RawWrite } from '../client.js'
import { watchLost } from '../watch.js'
import { formatCursor, joined, type Move, moved, parseCursor, type Position } from './cursor.js'
import { type OwnPage, readDifferences } from './differences.js'
import { ReadAhead } from './read-ahead.js'
import {
  type Changed,
  changedKeys,
  changesAfter,
  present,
  readAll,
  type Reading,
  readKeys
} from './requests.js'

export type Step = RawWrite[] | 'ready' | 'reset'

/** Changes on their way to the reader, who `moves` by taking the first `count` of them. */
interface Page {
  changes: RawWrite[]
  moves: (count: number) => Move[]
}

interface Manner {
  /** Left out, the reader starts at the present, and is told neither the keys nor `ready`. */
  since?: string | null
  /** It ends with `WATCH_LOST` rather than catch up again. */
  wantsEveryChange?: boolean
  /** With it, the reader is told how the mesh differs from what it has, which it never forgets. */
  ownPage?: OwnPage
}

interface Poll {
  position: Position
  cancel: AbortController
  outcome?: { answer: Changed | undefined } | { error: unknown }
}

export class Follower {
  readonly #client: Client
  readonly #range: Range
  readonly #manner: Manner
  readonly #ended = new AbortController()
  readonly #patient = { timeout: Infinity, signal: this.#ended.signal }
  /** Fires when a request has been answered, the reader has moved, and at the end. */
  readonly #changed: Signal
  /** In order. They cover the range, unless they are of a cursor for other bounds. */
  #positions: Position[] = []
  /** Where the spans stood when it last began to catch up. */
  #start: Position[] = []
  #ahead = new ReadAhead()
  #page: Page | undefined
  #taken = 0
  /** While it follows, the positions that its requests under way start from. */
  #polled: Position[] | undefined
  #failure: { error: unknown } | undefined
  #stopListening = (): void => {}

  private constructor(client: Client, range: Range, manner: Manner) {
    this.#client = client
    this.#range = range
    this.#manner = manner
    this.#changed = new Signal(client.life)
  }

  static async start(
    client: Client,
    range: Range,
    manner: Manner,
    options: CallOptions
  ): Promise<Follower> {
    const { since } = manner
    const follower = new Follower(client, range, manner)
    const known = typeof since === 'string' ? parseCursor(since) : undefined
    follower.#start = await present(client, range, options)
    follower.#positions = known ?? moved(follower.#start, { ...range, unread: since === null })
    const { signal } = options
    signal?.throwIfAborted()
    if (signal !== undefined) {
      follower.#stopListening = onAbort(signal, () => follower.#end({ error: signal.reason }))
    }
    return follower
  }

  /** Covers every step that was yielded, the last as far as it was `taken`. */
  get cursor(): string {
    const moves = this.#page?.moves(this.#taken) ?? []
    return formatCursor(moves.reduce(moved, this.#positions))
  }

  /** Says that the reader has only the first `count` changes of the last step. */
  taken(count: number): void {
    this.#taken = count
  }

  /** Resolves once the reader has had every change to `range` that was acknowledged by now. */
  async passed(range: Range): Promise<void> {
    const { life } = this.#client
    const { signal } = this.#ended
    for (const span of await abortable(signal, () => present(this.#client, range, this.#patient))) {
      for (let seen = this.#polled; !(await this.#hasPassed(span)); seen = this.#polled) {
        await life.until(() => this.#polled !== seen || signal.aborted, Infinity, this.#changed)
        if (signal.aborted || life.stopped) throw closedError()
      }
    }
  }

  /** Batches that do not concern the reader end none of its requests, so it has to ask. */
  async #hasPassed(span: Position): Promise<boolean> {
    if (this.#polled === undefined) return false
    for (const position of this.#within(span).filter(({ seq }) => seq < span.seq)) {
      const keys = await abortable(this.#ended.signal, () =>
        changedKeys(this.#client, position, span.seq, this.#patient)
      )
      if (keys?.length !== 0) return false
    }
    return true
  }

  close(): void {
    this.#end(undefined)
  }

  #end(failure: { error: unknown } | undefined): void {
    if (this.#ended.signal.aborted) return
    this.#failure = failure
    this.#ended.abort()
    this.#stopListening()
    this.#changed.fire()
  }

  /** A step may have no change, and yet move the cursor. */
  async *steps(): AsyncGenerator<Step> {
    const { signal } = this.#ended
    const rounds = this.#rounds()
    try {
      for (;;) {
        const { value } = await abortable(signal, () => rounds.next())
        if (typeof value === 'string') {
          // Only now: a reader that is closed before it hears of this has to keep its old cursor.
          if (value === 'reset') this.#positions = this.#start
          yield value
          continue
        }
        this.#page = value
        this.#taken = value.changes.length
        yield value.changes
        signal.throwIfAborted()
        this.#page = undefined
        this.#positions = value.moves(value.changes.length).reduce(moved, this.#positions)
      }
    } catch (error) {
      this.#end({ error })
      if (this.#failure !== undefined) throw this.#failure.error
    } finally {
      this.close()
    }
  }

  async *#rounds(): AsyncGenerator<Page | 'ready' | 'reset', never> {
    const { since, wantsEveryChange } = this.#manner
    let isReady = since === undefined
    for (; ; this.#start = await this.#present()) {
      while (!this.#isForRange() || !(yield* this.#catchUp())) {
        if (wantsEveryChange === true) throw watchLost()
        this.#client.environment.reached?.('watch began again')
        this.#start = await this.#present()
        isReady = false
        yield 'reset'
      }
      if (!isReady) yield 'ready'
      isReady = true
      yield* this.#follow()
      if (wantsEveryChange === true) throw watchLost()
      this.#client.environment.reached?.('watch fell back on the keys')
    }
  }

  #present(): Promise<Position[]> {
    return present(this.#client, this.#range, this.#patient)
  }

  #isForRange(): boolean {
    if (this.#positions.length === 0) return isEmpty(this.#range)
    return sameBounds(hull(this.#positions), this.#range)
  }

  #within(range: Range): Position[] {
    return this.#positions
      .filter(position => overlaps(position, range))
      .map(position => ({ ...position, ...intersect(position, range) }))
  }

  #move(move: Move): void {
    this.#positions = joined(moved(this.#positions, move))
  }

  /** Brings the reader up to `#start`. False if some owner cannot tell how. */
  async *#catchUp(): AsyncGenerator<Page, boolean> {
    this.#ahead = new ReadAhead()
    for (const span of this.#start) {
      if (!(yield* this.#readChanged(span))) {
        if (this.#manner.ownPage === undefined) return false
        this.#client.environment.reached?.('mirror compared fingerprints')
        this.#move(span)
      }
      for (const position of this.#within(span).filter(({ unread }) => unread)) {
        if (!(yield* this.#readUnread(position))) return false
      }
    }
    return true
  }

  async *#readChanged(span: Position): AsyncGenerator<Page, boolean> {
    const { reached } = this.#client.environment
    for (const position of this.#within(span)) {
      const { low, high, unread, witness } = position
      const isLevel = position.seq === span.seq && witness.seq === span.seq
      if (isLevel && witness.mark === span.witness.mark) continue
      const keys = await this.#changedKeys(position, span.seq)
      if (keys === undefined) return false
      for await (const reading of readKeys(this.#client, position, keys, this.#patient)) {
        reached?.('watch resumed from the log')
        if (!(await this.#witness(position, reading))) return false
        // The others are about to be read. A reader may have more than its last cursor says.
        const changes = reading.changes.filter(({ value }) => !unread || value === null)
        if (reading.seq > span.seq) this.#ahead.noteKeys(reading, changes)
        yield pageOf({ ...reading, changes }, { seq: span.seq })
      }
      this.#move({ low, high, seq: span.seq })
    }
    return true
  }

  #changedKeys(position: Position, until: number): Promise<Bytes[] | undefined> {
    return changedKeys(this.#client, position, until, this.#patient, move => this.#move(move))
  }

  async *#readUnread(position: Position): AsyncGenerator<Page, boolean> {
    const { since, ownPage } = this.#manner
    const readings =
      ownPage === undefined
        ? readAll(this.#client, position, this.#patient)
        : readDifferences(this.#client, ownPage, position, this.#patient)
    for await (const reading of readings) {
      const last = { ...reading, seq: reading.lastSeq ?? reading.seq }
      if (!(await this.#witness(position, last))) return false
      const isAhead = reading.seq > position.seq
      const mayHaveMore = typeof since === 'string' && ownPage === undefined
      const changes = isAhead && mayHaveMore ? await this.#withDeletes(reading) : reading.changes
      if (changes === undefined) return false
      if (isAhead) this.#ahead.notePage(reading)
      if (last.seq > reading.seq) this.#ahead.noteKeys(last, last.changes)
      yield pageOf({ ...reading, changes }, { unread: false })
    }
    return true
  }

  /**
   * A reader may have keys that its cursor calls unread. If one was deleted just before the page
   * was read, the page says nothing of it, and that change would later be left out.
   */
  async #withDeletes(page: Reading): Promise<RawWrite[] | undefined> {
    const values = new Map(page.changes.map(({ key, value }) => [key, value]))
    for (const position of this.#within(page)) {
      const keys = await this.#changedKeys(position, page.seq)
      if (keys === undefined) return undefined
      for (const key of keys) if (!values.has(key)) values.set(key, null)
    }
    return [...values.keys()].sort().map(key => ({ key, value: values.get(key) ?? null }))
  }

  /**
   * What was read past the witness could be lost in a restore that the witness survives. So before
   * the reader gets it, all of `range` takes a later one. False if that has happened already.
   */
  async #witness(range: Range, reading: Reading): Promise<boolean> {
    this.#positions = joined(this.#positions)
    if (this.#within(reading).every(({ witness }) => witness.seq >= reading.seq)) return true
    for (const position of this.#within(range)) {
      const since = { ...position, seq: position.witness.seq }
      if ((await this.#changedKeys(since, since.seq)) === undefined) return false
    }
    return true
  }

  /** Ends when an owner cannot tell the changes. */
  async *#follow(): AsyncGenerator<Page> {
    const { life, environment } = this.#client
    const polls = new Map<Position, Poll>()
    const firstAnswered = (): Poll | undefined => [...polls.values()].find(poll => poll.outcome)
    const mayGoOn = (): boolean => firstAnswered() !== undefined || this.#ended.signal.aborted
    const cancelAll = (): void => polls.forEach(({ cancel }) => cancel.abort())
    const stopListening = onAbort(this.#ended.signal, cancelAll)
    try {
      for (;;) {
        this.#ahead.prune(this.#positions)
        this.#keepPolling(polls)
        this.#polled = this.#positions
        this.#changed.fire()
        await life.until(mayGoOn, Infinity, this.#changed)
        const { position, outcome } = firstAnswered() ?? {}
        if (position === undefined || outcome === undefined) throw closedError()
        if ('error' in outcome) throw outcome.error
        const { answer } = outcome
        if (answer === undefined) return
        yield this.#pageOfChanges(position, answer)
        // Spans merge again, and so must the positions, or they would only ever multiply.
        if (answer.high !== position.high) environment.reached?.('watch followed a split')
        else if (answer.seq > position.seq) this.#positions = joined(this.#positions)
      }
    } finally {
      this.#polled = undefined
      stopListening()
      cancelAll()
    }
  }

  /** Has one request under way for each position. The next is sent once the reader has moved. */
  #keepPolling(polls: Map<Position, Poll>): void {
    const wanted = new Set(this.#positions)
    for (const { position, cancel } of polls.values()) {
      if (wanted.delete(position)) continue
      polls.delete(position)
      cancel.abort()
    }
    for (const position of wanted) {
      const poll: Poll = { position, cancel: new AbortController() }
      const options = { timeout: Infinity, signal: poll.cancel.signal }
      polls.set(position, poll)
      void changesAfter(this.#client, position, undefined, options)
        .then(
          answer => (poll.outcome = { answer }),
          (error: unknown) => (poll.outcome = { error })
        )
        .then(() => this.#changed.fire())
    }
  }

  #pageOfChanges({ low }: Position, answer: Changed): Page {
    const { high, witness, seqs = [] } = answer
    const values = unpackValues(answer.values)
    // In this order, a cursor can name the place between any two keys of a batch.
    const changes = unpackKeys(answer.keys)
      .map((key, i) => ({ key, value: values[i], seq: seqs[i] }))
      .filter(({ key, seq }) => !this.#ahead.has(key, seq))
      .sort((a, b) => a.seq - b.seq || compareKeys(a.key, b.key))
    const moves = (count: number): Move[] => {
      const next = changes.at(count)
      if (next === undefined) return [{ low, high, seq: answer.seq, witness }]
      const before = { low, high, seq: next.seq - 1, witness }
      const isInBatch = count > 0 && changes[count - 1].seq === next.seq && next.key > low
      return isInBatch ? [before, { low, high: next.key, seq: next.seq }] : [before]
    }
    return { changes, moves }
  }
}

/** The keys of a reading are in order, so the reader has got as far as the last that it took. */
function pageOf({ low, high, changes }: Reading, progress: Partial<Position>): Page {
  const moves = (count: number): Move[] => {
    if (count === changes.length) return [{ low, high, ...progress }]
    return count === 0 ? [] : [{ low, high: after(changes[count - 1].key), ...progress }]
  }
  return { changes, moves }
}
