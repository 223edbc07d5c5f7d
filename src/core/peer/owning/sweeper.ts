// A key expires by an ordinary delete, which its owner puts in a batch. Where more keys are due
// than can be deleted in time, a batch lets them all lapse at once: from then on they count as
// deleted at every holder, and the deletes follow.
import {
  CLOCK_BATCH_MS,
  DEADLINE_LOOK_MS,
  LAPSE_AFTER_MS,
  OVERDUE_MS,
  OWNER_WAIT_MS,
  STEP_BYTES,
  STEP_KEYS
} from '../../../limits.js'
import { after } from '../../../model/keys/range.js'
import type { Reading } from '../../../model/protocol/batch.js'
import { stepKeysOf } from '../../runtime/environment.js'
import type { Needs } from '../context.js'
import type { Replica } from '../holding/replica.js'
import type { BatchBuilder } from './batch-builder.js'
import type { Command } from './command.js'
import type { Pipeline } from './pipeline.js'
import { SizeLookup } from './size-lookup.js'
import { hasLapsedKeys, readingFor } from '../expiry/clocks.js'
import { dropClock, lapse, restamp, sweep, TELL_TIME } from './sweeper-commands.js'
import { type Due, positionOf, readIndex } from '../expiry/deadline-index.js'

type Context = Needs<'accounts' | 'clock' | 'life' | 'reached' | 'stepKeys' | 'store'>

/** The entries of the index that are read at once, unless more are due. */
const FEW_ENTRIES = 64

interface Owner {
  replica: Replica
  pipeline: Pipeline
  isOpen: boolean
}

/** The start of the index, as it was when the span's clocks showed `readings`. */
interface Look {
  readings: Reading[]
  readAt: number
  entries: Due[]
  more: boolean
}

/** Expires the keys of one version of a span. It keeps nothing in memory for them. */
export class Sweeper {
  readonly #context: Context
  readonly #owner: Owner
  /** No key is due before this time of the peer's clock. */
  #dueAt = -Infinity
  /** The same for the deadlines that were set since this round began. */
  #newDueAt = Infinity
  #batchAt = -Infinity
  #limit = FEW_ENTRIES
  /** Of the entries that this round has deleted. */
  #roundBytes = 0
  #isRunning = false
  /** Whether the last round left no more keys than it found. */
  #isShrinking = true

  constructor(context: Context, owner: Owner) {
    this.#context = context
    this.#owner = owner
  }

  /** Whether the span's count of its keys may include some that a read would not show. */
  get isBehind(): boolean {
    const { clocks } = this.#owner.replica
    const mayBeOverdue = this.#context.clock.now() >= this.#dueAt + OVERDUE_MS
    return !clocks.isEmpty && (mayBeOverdue || clocks.hasLapsedKeys)
  }

  /** Whether keys have lapsed, and are being deleted faster than new ones come. */
  get isShrinking(): boolean {
    return this.#isShrinking && this.#owner.replica.clocks.hasLapsedKeys
  }

  onBatch({ clocks }: BatchBuilder): void {
    this.#batchAt = clocks.readAt
    this.#dueAt = Math.min(this.#dueAt, clocks.dueAt)
    this.#newDueAt = Math.min(this.#newDueAt, clocks.dueAt)
  }

  tick(): void {
    if (this.#isRunning || this.#owner.replica.clocks.isEmpty) return
    this.#isRunning = true
    this.#context.life.spawn(this.#run().finally(() => (this.#isRunning = false)))
  }

  async #run(): Promise<void> {
    const { clock } = this.#context
    for (let hasMore = true; hasMore && this.#owner.isOpen;) {
      hasMore = clock.now() >= this.#dueAt && (await this.#round())
      if (!hasMore) hasMore = await this.#restampSome()
    }
    if (clock.now() - this.#batchAt >= CLOCK_BATCH_MS * 0.9) await this.#submit(TELL_TIME)
  }

  async #submit(command: Command<true>): Promise<boolean> {
    const { clock, accounts } = this.#context
    const call = { account: accounts.own, deadline: clock.now() + OWNER_WAIT_MS }
    return (await this.#owner.pipeline.submit(command, call)) === true
  }

  async #restampSome(): Promise<boolean> {
    const { clock, accounts, reached } = this.#context
    const second = this.#owner.replica.clocks.read(clock.now()).at(1)
    if (second === undefined) return false
    reached?.('restamped deadlines')
    return accounts.scheduler.inBackground(() =>
      this.#submit(restamp({ low: second.low, high: second.high }))
    )
  }

  /** Takes a step for each clock. True if more keys are due already. */
  async #round(): Promise<boolean> {
    const { clock } = this.#context
    const { replica, pipeline } = this.#owner
    const startedAt = clock.now()
    const keysBefore = replica.size.keys
    this.#newDueAt = Infinity
    this.#roundBytes = 0
    let dueAt = startedAt + DEADLINE_LOOK_MS
    // From the last on, since a step may drop its clock.
    for (let at = replica.clocks.read(0).length - 1; at >= 0; at--) {
      // A batch in flight could have a deadline that the index does not show yet.
      const look = await pipeline.whenQuiet(() => this.#look(at))
      const nextAt = look && (await this.#step(at, look))
      if (nextAt === undefined) return false
      dueAt = Math.min(dueAt, nextAt)
    }
    this.#dueAt = Math.min(dueAt, this.#newDueAt)
    this.#isShrinking = replica.size.keys <= keysBefore
    const hasMore = dueAt <= startedAt
    // Large values take long to delete, and no round may keep the next from letting keys lapse.
    // A round that only waited for others' batches would be no shorter with fewer keys.
    const isSlow = clock.now() - startedAt >= LAPSE_AFTER_MS / 2
    const mayGrow = hasMore && !(isSlow && this.#roundBytes > STEP_BYTES)
    const limit = mayGrow ? 4 * this.#limit : Math.max(FEW_ENTRIES, this.#limit / 2)
    this.#limit = Math.min(limit, STEP_KEYS)
    return hasMore
  }

  async #look(at: number): Promise<Look | undefined> {
    const { clock, store } = this.#context
    if (!this.#owner.isOpen) return undefined
    const readAt = clock.now()
    const readings = this.#owner.replica.clocks.read(readAt)
    const limit = Math.min(this.#limit, stepKeysOf(this.#context))
    return { readings, readAt, ...(await readIndex(store, { from: readings[at].swept }, limit)) }
  }

  /** Resolves to when the next key of this clock may be due, unless the span takes no writes. */
  async #step(at: number, look: Look): Promise<number | undefined> {
    const { readings, readAt, entries, more } = look
    const reading = readings[at]
    // The index has the keys of the peer's other spans too.
    const isOwn = ({ key }: Due): boolean => readingFor(readings, key) === reading
    const passed = entries.filter(({ deadline }) => deadline <= reading.now)
    const last = passed.at(-1)
    const isCutShort = more && last !== undefined && passed.length === entries.length
    // More than the largest step is due: there is no need to wait and see. But to let keys lapse
    // makes transactions run again, so that is not repeated at every step.
    const isFlood = passed.length >= stepKeysOf(this.#context) && !hasLapsedKeys(reading)
    if (isCutShort && (isFlood || (await this.#isSwamped(reading, isOwn)))) {
      this.#context.reached?.('let keys lapse')
      if (!(await this.#submit(lapse(at)))) return undefined
    }
    if (last !== undefined || hasLapsedKeys(reading)) {
      const swept = isCutShort
        ? after(positionOf(last.deadline, last.key))
        : positionOf(reading.now + 1)
      const sizes = new SizeLookup(passed.filter(isOwn).map(({ key }) => key))
      if (!(await this.#submit(sweep(at, sizes, swept)))) return undefined
      this.#roundBytes += sizes.bytes
    }
    const next = entries.slice(passed.length).find(isOwn) ?? (more ? entries.at(-1) : undefined)
    if (next !== undefined) return readAt + next.deadline - reading.now
    const mayGo = at > 0 || readings.length === 1
    if (mayGo) await this.#submit(dropClock(at, () => this.#newDueAt === Infinity))
    return Infinity
  }

  /** Whether keys may have been due for long that have not lapsed. */
  async #isSwamped(
    { now, lapsed, swept }: Reading,
    isOwn: (due: Due) => boolean
  ): Promise<boolean> {
    const afterLapsed = positionOf(lapsed + 1)
    const from = swept > afterLapsed ? swept : afterLapsed
    const to = positionOf(Math.max(0, now - LAPSE_AFTER_MS))
    if (from >= to) return false
    const { entries, more } = await readIndex(this.#context.store, { from, to }, FEW_ENTRIES)
    return more || entries.some(isOwn)
  }
}
