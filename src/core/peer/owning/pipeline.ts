import { isUnreadable } from '../../../errors.js'
import {
  BATCH_BYTES,
  BATCH_KEYS,
  BLOCKED_MS,
  CALLER_SHARE,
  OWNER_WAIT_MS
} from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { UNKNOWN } from '../../../model/protocol/exchange.js'
import type { Account } from '../../runtime/account.js'
import { Budget } from '../../runtime/budget.js'
import { Signal } from '../../runtime/signal.js'
import type { Page } from '../../runtime/store.js'
import type { Needs } from '../context.js'
import type { BatchBuilder } from './batch-builder.js'
import { CommandQueue, isBulk, type Waiting } from './command-queue.js'
import { AGAIN, type Call, type Command, LATER } from './command.js'
import { Pauses } from './pauses.js'
import { Readers } from './readers.js'

type Context = Needs<'accounts' | 'clock' | 'life' | 'stepKeys' | 'store'>

interface PipelineOwner {
  /** It is fired whenever a batch has ended. */
  changed: Signal
  takesWrites: () => boolean
  newBuilder: () => BatchBuilder
  /** False if the holders turn out to lack the room that the batch counts on. */
  reserve: (builder: BatchBuilder) => Promise<boolean> | undefined
  /** True once every holder has the batch on disk. */
  store: (builder: BatchBuilder) => Promise<boolean>
  /** How long to pause after a batch, so that rebalancing keeps up. */
  pauseMs: (builder: BatchBuilder) => number
}

/** A batch that some holder may still lack, and the commands that are in it. */
interface InFlight {
  builder: BatchBuilder
  taken: Waiting[]
  isStuck: boolean
}

const NO_KEYS: ReadonlySet<Bytes> = new Set()

/**
 * Orders a span's writes. One batch is in flight at a time, and all that arrives meanwhile shares
 * the next.
 */
export class Pipeline {
  readonly pauses = new Pauses(() => this.retry())
  /** Each sees every batch, once all holders have it. */
  readonly listeners = new Set<(builder: BatchBuilder) => void>()
  readonly #context: Context
  readonly #owner: PipelineOwner
  readonly #queue = new CommandQueue()
  #inFlight: InFlight | undefined
  readonly #readers: Readers
  /** The keys that plain writes were waiting for when the last batch was put together. */
  #awaited = NO_KEYS
  /** Whether `#run` is under way or due. It stays true once a batch could not be stored. */
  #isRunning = false
  /** What `#run` waits for when no command could go ahead. */
  readonly #unblocked: Signal

  constructor(context: Context, owner: PipelineOwner) {
    this.#context = context
    this.#owner = owner
    this.#unblocked = new Signal(context.life)
    this.#readers = new Readers(context.accounts.scheduler, () => this.#inFlight === undefined)
  }

  submit<R>(
    command: Command<R>,
    { account, deadline }: Call
  ): Promise<R | typeof AGAIN | typeof UNKNOWN> {
    if (!this.#owner.takesWrites()) return Promise.resolve(AGAIN)
    const { accounts, clock } = this.#context
    if (account !== accounts.own) this.#queue.noteCaller(account, clock.now())
    return new Promise((answer, reject) => {
      const resolve = answer as (reply: unknown) => void
      this.#queue.add({ command, account, deadline, hasYielded: false, resolve, reject })
      this.retry()
      if (this.#isRunning) return
      this.#isRunning = true
      clock.soon(() => this.#context.life.spawn(this.#run()))
    })
  }

  /** Something may no longer be in the way of the commands that wait. */
  retry(): void {
    this.#unblocked.fire()
  }

  /** The batch that some holder may still lack. */
  get inFlight(): BatchBuilder | undefined {
    return this.#inFlight?.builder
  }

  /** Whether some holder may lack the latest write to `key`. */
  isInFlight(key: Bytes): boolean {
    const builder = this.inFlight
    return builder !== undefined && (builder.written.has(key) || builder.clocks.lapses)
  }

  /** Calls `run` at the next moment when no batch is in flight. */
  whenQuiet<T>(run: () => T | Promise<T>): Promise<T> {
    return this.#readers.add(run) as Promise<T>
  }

  /** The same for a caller, who may have to let others go first, or be sent back. */
  read<T>(call: Call, run: () => T | Promise<T>): Promise<T | typeof AGAIN> {
    return this.#readers.add(run, call)
  }

  /** Sends back what has waited too long, and with `all` every command. */
  turnAway(all: boolean): void {
    const now = this.#context.clock.now()
    const late = this.#queue.take(waiting => all || waiting.deadline <= now)
    for (const waiting of late) waiting.resolve(AGAIN)
    this.#readers.turnAway(now)
  }

  /** The batch in flight is stuck. Those who sent much would otherwise take it for slow. */
  giveUpOnBulk(): void {
    if (this.#inFlight === undefined) return
    this.#inFlight.isStuck = true
    for (const waiting of this.#inFlight.taken.filter(isBulk)) waiting.resolve(UNKNOWN)
  }

  get isStuck(): boolean {
    return this.#inFlight?.isStuck === true
  }

  /**
   * The span has a new version. The batch in flight may yet be completed by whoever aligns its
   * holders.
   */
  end(): void {
    this.turnAway(true)
    this.#land(UNKNOWN)
  }

  async #run(): Promise<void> {
    const { life } = this.#context
    while (!this.#queue.isEmpty && this.#owner.takesWrites()) {
      const previewer = this.pauses.isAny ? undefined : this.#queue.nextPreviewer()
      const preview = previewer && (await this.#preview(previewer))
      if (!this.#owner.takesWrites()) break
      const builder = this.pauses.isAny ? undefined : this.#start(previewer, preview)
      if (builder === 'unfinished') {
        await life.nextTurn()
        continue
      }
      if (builder === undefined) {
        await this.#unblocked.wait(BLOCKED_MS)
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
    this.#isRunning = false
    this.#awaited = NO_KEYS
    this.turnAway(true)
  }

  /** How much of a batch one caller gets. The others wait for all of it, here and at the copies. */
  get #callerShare(): number {
    return this.#queue.isShared(this.#context.clock.now()) ? CALLER_SHARE : 1
  }

  async #preview(waiting: Waiting): Promise<Page | undefined> {
    const range = waiting.command.preview
    const share = this.#callerShare
    const options = { limit: share * BATCH_KEYS, maxBytes: share * BATCH_BYTES }
    try {
      const page = range && (await this.#context.store.page(range, options))
      waiting.account.charge(page?.keys.length ?? 0, 0)
      return page
    } catch (error) {
      return void this.#refuse(waiting, error)
    }
  }

  /** A read that fails costs only the command that made it. */
  #refuse(waiting: Waiting, error: unknown): void {
    if (!isUnreadable(error)) throw error
    this.#queue.remove([waiting])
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
    const builder = this.#owner.newBuilder()
    builder.awaitedBefore = this.#awaited
    const inOrder = this.#queue.inOrder()
    const first = inOrder.filter(waiting => waiting === previewer)
    const others = inOrder.filter(({ command }) => command.preview === undefined)
    const taken: Waiting[] = []
    const unfinished: Waiting[] = []
    const filled = new Map<Account, number>()
    const share = this.#callerShare
    for (const waiting of [...first, ...others]) {
      const { account } = waiting
      const own = filled.get(account) ?? 0
      if (own >= share) continue
      const before = builder.fullness
      if (before >= 1 || yields(waiting, builder, taken)) break
      try {
        const state = account.timed(() => this.#add(waiting, builder, preview))
        if (state === 'blocked') continue
        filled.set(account, own + builder.fullness - before)
        if (state === 'taken') taken.push(waiting)
        else unfinished.push(waiting)
      } catch (error) {
        // It may have left half of its change in the builder, which is therefore thrown away.
        this.#refuse(waiting, error)
        return 'unfinished'
      }
    }
    this.#awaited = builder.awaited
    this.#queue.remove([...taken, ...unfinished])
    // Those that take several steps let the others pass, and are not turned away while they get on.
    const deadline = this.#context.clock.now() + OWNER_WAIT_MS
    for (const waiting of unfinished) this.#queue.add({ ...waiting, deadline })
    if (taken.length === 0) return unfinished.length > 0 ? 'unfinished' : undefined
    this.#inFlight = { builder, taken, isStuck: false }
    return builder
  }

  #add(waiting: Waiting, builder: BatchBuilder, page?: Page): 'taken' | 'blocked' | 'unfinished' {
    const { command, account } = waiting
    const budget = new Budget(this.#context, 1, builder.budget)
    // However little each does, very many would take too long.
    budget.spend(0, 0)
    const isReady = command.advance?.(builder, budget) ?? true
    account.charge(budget.spentKeys, 0)
    if (!isReady) return 'unfinished'
    waiting.reply = command.apply(builder, page)
    return waiting.reply === LATER ? 'blocked' : 'taken'
  }

  /** `failure` is what all are told if the batch was not stored everywhere. */
  #land(failure?: typeof AGAIN | typeof UNKNOWN): void {
    const flight = this.#inFlight
    if (flight === undefined) return
    this.#inFlight = undefined
    for (const waiting of flight.taken) waiting.resolve(failure ?? waiting.reply)
    if (failure === undefined) {
      for (const listener of this.listeners) listener(flight.builder)
    }
    this.#readers.letRead()
    this.#owner.changed.fire()
  }
}

/**
 * A bulk command lets a batch of small ones go first, if they are another caller's or the link is
 * thin. They would otherwise wait for two bulk batches: the one in flight, and their own.
 */
function yields(waiting: Waiting, builder: BatchBuilder, taken: readonly Waiting[]): boolean {
  if (!isBulk(waiting) || waiting.hasYielded || taken.length === 0 || taken.some(isBulk)) {
    return false
  }
  const isOthers = taken.some(({ account }) => account !== waiting.account)
  waiting.hasYielded = isOthers || !builder.hasRoomFor(waiting.command.bytes)
  return waiting.hasYielded
}
