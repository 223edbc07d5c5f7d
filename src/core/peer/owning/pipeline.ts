import { isUnreadable } from '../../../errors.js'
import {
  STEP_KEYS,
  BATCH_BYTES,
  MAX_QUEUED_BYTES,
  OWNER_WAIT_MS,
  REQUEST_OVERHEAD_BYTES
} from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { UNKNOWN } from '../../../model/protocol/exchange.js'
import { Budget } from '../../runtime/budget.js'
import type { Page } from '../../runtime/store.js'
import type { Context } from '../context.js'
import type { BatchBuilder } from './batch-builder.js'
import { AGAIN, type Command, LATER } from './command.js'

/** Sees each batch once every holder has it. While `isFull`, no further batch starts. */
export interface BatchObserver {
  onBatch: (builder: BatchBuilder) => void
  isFull?: () => boolean
}

export interface PipelineOwner {
  takesWrites: () => boolean
  newBuilder: () => BatchBuilder
  /** False if the holders turn out to lack the room that the batch counts on. */
  reserve: (builder: BatchBuilder) => Promise<boolean> | undefined
  /** True once every holder has the batch on disk. */
  store: (builder: BatchBuilder) => Promise<boolean>
  /** How long to pause after a batch, so that rebalancing keeps up. */
  pauseMs: (builder: BatchBuilder) => number
}

interface Waiting {
  command: Command<unknown>
  /** When it is sent back with `AGAIN`, if no batch has taken it. */
  deadline: number
  /** What `apply` returned. It is held back until every holder has the batch. */
  reply?: unknown
  resolve: (reply: unknown) => void
  reject: (error: unknown) => void
}

const BLOCKED_RETRY_MS = 20

/**
 * Orders a span's writes. One batch is in flight at a time, and all that arrives meanwhile shares
 * the next.
 */
export class Pipeline {
  readonly observers = new Set<BatchObserver>()
  readonly #context: Context
  readonly #owner: PipelineOwner
  /** The commands that no batch has taken. Nothing of them has been applied. */
  #queue: Waiting[] = []
  #queuedBytes = 0
  /** The batch that some holder may still lack, and the commands that are in it. */
  #flight: { builder: BatchBuilder; taken: Waiting[] } | undefined
  /** Reads that wait for `#flight` to end. They run before the next batch starts. */
  #onQuiet: Array<() => void> = []
  /** Whether `#run` is under way or due. It stays true once a batch could not be stored. */
  #running = false
  /** Whether `#run` is waiting because no command could go ahead. */
  #blocked = false

  constructor(context: Context, owner: PipelineOwner) {
    this.#context = context
    this.#owner = owner
  }

  submit<R>(command: Command<R>, deadline: number): Promise<R | typeof AGAIN | typeof UNKNOWN> {
    const isFull = this.#queuedBytes > MAX_QUEUED_BYTES && command.urgent !== true
    if (!this.#owner.takesWrites() || isFull) return Promise.resolve(AGAIN)
    return new Promise((resolve, reject) => {
      const waiting = { command, deadline, resolve: resolve as (reply: unknown) => void, reject }
      if (command.urgent === true) this.#queue.unshift(waiting)
      else this.#queue.push(waiting)
      this.#queuedBytes += REQUEST_OVERHEAD_BYTES + command.bytes
      if (this.#blocked) this.#context.life.changed()
      if (this.#running) return
      this.#running = true
      this.#context.clock.soon(() => this.#context.life.spawn(this.#run()))
    })
  }

  get isQuiet(): boolean {
    return this.#flight === undefined
  }

  /** Whether some holder may lack the latest write to `key`. */
  isInFlight(key: Bytes): boolean {
    const builder = this.#flight?.builder
    return builder !== undefined && (builder.written.has(key) || builder.clocks.lapses)
  }

  /**
   * Calls `run` at the next moment when no batch is in flight: then the store shows just what every
   * holder has.
   */
  whenQuiet<T>(run: () => T | Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const attempt = (): void => {
        try {
          resolve(run())
        } catch (error) {
          reject(error)
        }
      }
      if (this.#flight === undefined) attempt()
      else this.#onQuiet.push(attempt)
    })
  }

  /** Sends back the commands that have waited too long, or all of them. */
  turnAway(all: boolean): void {
    const now = this.#context.clock.now()
    this.#take(waiting => all || waiting.deadline <= now).forEach(waiting => waiting.resolve(AGAIN))
  }

  /**
   * The span has a new version. The batch in flight may yet be completed by whoever aligns its
   * holders.
   */
  end(): void {
    this.turnAway(true)
    this.#land(UNKNOWN)
  }

  #take(isTaken: (waiting: Waiting) => boolean): Waiting[] {
    const taken: Waiting[] = []
    this.#queue = this.#queue.filter(waiting => {
      if (!isTaken(waiting)) return true
      taken.push(waiting)
      this.#queuedBytes -= REQUEST_OVERHEAD_BYTES + waiting.command.bytes
      return false
    })
    return taken
  }

  async #run(): Promise<void> {
    const { life } = this.#context
    while (this.#queue.length > 0 && this.#owner.takesWrites()) {
      const previewer = this.#queue.find(waiting => waiting.command.preview !== undefined)
      const preview = previewer && (await this.#preview(previewer))
      if (!this.#owner.takesWrites()) break
      const builder = this.#start(previewer, preview)
      if (builder === 'unfinished') {
        await life.nextTurn()
        continue
      }
      if (builder === undefined) {
        this.#blocked = true
        await life.nextChange(BLOCKED_RETRY_MS)
        this.#blocked = false
        this.turnAway(false)
        continue
      }
      const reservation = this.#owner.reserve(builder)
      if (reservation !== undefined && !(await reservation)) {
        this.#land(AGAIN)
        continue
      }
      // If it fails, the batch stays in flight until the span has a new version: nothing may read
      // past it.
      if (!(await this.#owner.store(builder))) return
      this.#land()
      const pauseMs = this.#owner.pauseMs(builder)
      if (pauseMs >= 1) await life.sleep(pauseMs)
    }
    this.#running = false
    this.turnAway(true)
  }

  async #preview(waiting: Waiting): Promise<Page | undefined> {
    const range = waiting.command.preview
    const options = { limit: STEP_KEYS, maxBytes: BATCH_BYTES }
    try {
      return range && (await this.#context.store.page(range, options))
    } catch (error) {
      return void this.#refuse(waiting, error)
    }
  }

  /** A read that fails costs only the command that made it. */
  #refuse(waiting: Waiting, error: unknown): void {
    if (!isUnreadable(error)) throw error
    this.#take(other => other === waiting)
    waiting.reject(error)
  }

  /**
   * Puts the next batch in flight. If no command is ready it returns `unfinished` when some need
   * more steps, and undefined when all have to wait for something else.
   */
  #start(
    previewer: Waiting | undefined,
    preview: Page | undefined
  ): BatchBuilder | 'unfinished' | undefined {
    for (const observer of this.observers) if (observer.isFull?.() === true) return undefined
    const builder = this.#owner.newBuilder()
    const unfinished = new Set<Waiting>()
    const isTaken = (waiting: Waiting, page?: Page): boolean => {
      const { command } = waiting
      if (command.advance?.(builder, new Budget(this.#context, 1, builder.budget)) === false) {
        unfinished.add(waiting)
        return false
      }
      waiting.reply = command.apply(builder, page)
      return waiting.reply !== LATER
    }
    const taken: Waiting[] = []
    const first = this.#queue.filter(waiting => waiting === previewer)
    const others = this.#queue.filter(({ command }) => command.preview === undefined)
    for (const waiting of [...first, ...others]) {
      if (builder.isFull) break
      try {
        if (isTaken(waiting, preview)) taken.push(waiting)
      } catch (error) {
        // It may have left half of its change in the builder, which is therefore thrown away.
        this.#refuse(waiting, error)
        return 'unfinished'
      }
    }
    const inBatch = new Set(taken)
    this.#take(waiting => inBatch.has(waiting))
    if (unfinished.size > 0) this.#putLast(unfinished)
    if (taken.length === 0) return unfinished.size > 0 ? 'unfinished' : undefined
    this.#flight = { builder, taken }
    return builder
  }

  /**
   * Commands that take several steps let the others pass, and are not turned away while they get
   * on.
   */
  #putLast(unfinished: Set<Waiting>): void {
    const deadline = this.#context.clock.now() + OWNER_WAIT_MS
    for (const waiting of unfinished) waiting.deadline = Math.max(waiting.deadline, deadline)
    this.#queue = [...this.#queue.filter(waiting => !unfinished.has(waiting)), ...unfinished]
  }

  /** `failure` is what all are told if the batch was not stored everywhere. */
  #land(failure?: typeof AGAIN | typeof UNKNOWN): void {
    const flight = this.#flight
    if (flight === undefined) return
    this.#flight = undefined
    for (const waiting of flight.taken) waiting.resolve(failure ?? waiting.reply)
    if (failure === undefined) {
      for (const observer of this.observers) observer.onBatch(flight.builder)
    }
    for (const run of this.#onQuiet.splice(0)) run()
    this.#context.life.changed()
  }
}
