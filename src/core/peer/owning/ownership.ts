// How an owner serves a span. The dispatcher finds the `Ownership` for a request. A write becomes a
// command, the pipeline gathers commands into a batch, and the reply leaves once every holder has
// that batch on disk. A read is answered from this peer's store alone, under a lease from every
// copy. Each version of the span starts by aligning its holders (`align.ts`).
import { DISK_CALL_MS, LEAST_BYTES_PER_MS, LULL_MS, OWNER_WAIT_MS } from '../../../limits.js'
import { nameOf, type Span } from '../../../model/layout/layout.js'
import { fewestHolders } from '../../../model/layout/placement.js'
import type { Contents } from '../../../model/layout/span-changes.js'
import { logBytesOf } from '../../runtime/environment.js'
import { Signal } from '../../runtime/signal.js'
import { untilReadable } from '../../runtime/until-readable.js'
import type { Needs } from '../context.js'
import { Deadlines } from '../expiry/deadlines.js'
import type { ReplicaStore } from '../holding/replica-store.js'
import type { Replica } from '../holding/replica.js'
import { bytesOfEntry } from '../log/log.js'
import type { Timing } from '../slowness/laggards.js'
import { alignHolders } from './align.js'
import { BatchBuilder } from './batch-builder.js'
import { AGAIN, type Call } from './command.js'
import { Followers } from './followers.js'
import { Pipeline } from './pipeline.js'
import { Sweeper } from './sweeper.js'
import { Watchers } from './watchers.js'

export type Context = Needs<
  | 'accounts'
  | 'activity'
  | 'clock'
  | 'detector'
  | 'id'
  | 'life'
  | 'network'
  | 'reached'
  | 'run'
  | 'stepKeys'
  | 'store'
  | 'timing'
  | 'view'
  | 'wake'
>

/** What all of a peer's ownerships share, and outlasts a version. */
export interface Owner {
  /** The pause that is asked for each thousand keys added. */
  paceMs: () => number
  /** The size at which a batch is full. */
  batchBytes: () => number
  onBatch: (bytes: number, copies: Timing[]) => void
}

/**
 * This peer's ownership of one span at one version. It starts by aligning, and ends with that
 * version.
 */
export class Ownership {
  readonly span: Span
  readonly replica: Replica
  readonly followers: Followers
  readonly pipeline: Pipeline
  readonly sweeper: Sweeper
  readonly watchers: Watchers
  /** Fires when it opens, gets a lease, ends a batch, or is over. */
  readonly changed: Signal
  /** The last batch that every holder has. `replica.seq` is one more while a batch is stored. */
  seq = 0
  /** Whether a write has had to wait for the span to gain a holder. */
  needsHolder = false
  readonly #context: Context
  readonly #replicas: ReplicaStore
  readonly #owner: Owner
  /** It is `serving` once the holders are aligned. A seal is kept in the replica, not here. */
  #state: 'aligning' | 'serving' | 'over' = 'aligning'

  constructor(
    context: Context,
    replicas: ReplicaStore,
    span: Span,
    replica: Replica,
    owner: Owner
  ) {
    this.#context = context
    this.#replicas = replicas
    this.#owner = owner
    this.span = span
    this.replica = replica
    this.followers = new Followers(context, span, () => this.isOver)
    this.changed = new Signal(context.life)
    this.watchers = new Watchers(context.life, logBytesOf(context))
    this.pipeline = new Pipeline(context, {
      changed: this.changed,
      takesWrites: () => this.#takesWrites(),
      newBuilder: () => this.#newBuilder(),
      reserve: builder => this.#reserve(builder),
      store: builder => this.#store(builder),
      pauseMs: builder => (owner.paceMs() * builder.growth) / 1000
    })
    this.sweeper = new Sweeper(context, this)
    this.pipeline.listeners.add(builder => this.sweeper.onBatch(builder))
  }

  async start(): Promise<void> {
    const { span, replica, followers } = this
    const alignment = {
      context: this.#context,
      replicas: this.#replicas,
      span,
      replica,
      followers,
      isOver: () => this.isOver
    }
    // Otherwise a write that nobody answered could appear, and vanish again with the next failover.
    const isAligned = await untilReadable(this.#context.life, () => alignHolders(alignment))
    if (isAligned !== true) return
    this.seq = replica.seq
    this.#state = 'serving'
    this.changed.fire()
    this.#context.wake()
    this.sweeper.tick()
  }

  tick(): void {
    this.pipeline.turnAway(false)
    this.sweeper.tick()
    const isSilent = this.followers.silent().length > 0
    if (isSilent || this.#context.timing.stalledMs > DISK_CALL_MS) this.pipeline.giveUpOnBulk()
    if (this.watchers.isEmpty) return
    // A watch needs the leases, and has to look elsewhere once they have run out.
    this.#context.activity.note(LULL_MS)
    if (!this.mayRead) this.watchers.wakeAll()
  }

  get isOver(): boolean {
    return this.#state === 'over' || this.#context.life.stopped
  }

  /** Enough for a write, which needs no lease: a copy that is taking over refuses the batch. */
  get isOpen(): boolean {
    return this.#state === 'serving' && !this.replica.isSealed && !this.#context.life.stopped
  }

  /** Without a lease, a copy may have taken over and acknowledged writes that are not here. */
  get mayRead(): boolean {
    return this.isOpen && this.followers.hasLease()
  }

  /** Whether it is known to wait for a copy that does not answer, or to have too few. */
  get awaitsHolder(): boolean {
    return this.needsHolder || this.followers.isAnyLate()
  }

  /** Whether its callers wait only for a batch that is taking no longer than its size explains. */
  get isGettingOn(): boolean {
    const batch = this.pipeline.inFlight
    if (batch === undefined || !this.isOpen || this.pipeline.isStuck) return false
    const sendingMs = (this.span.copies.length * batch.payloadBytes) / LEAST_BYTES_PER_MS
    return this.#context.clock.now() - batch.clocks.readAt < OWNER_WAIT_MS / 2 + sendingMs
  }

  /** How the keys stand now that are not in flight. It stays so while a page is read. */
  get deadlines(): Deadlines {
    const readings = this.replica.clocks.read(this.#context.clock.now())
    const intents = readings.length === 0 ? undefined : this.#replicas.txnRecords.pinIntents()
    return new Deadlines(readings, key => intents?.has(key) ?? false)
  }

  /** What a new holder must have room for. It could not refuse an intent that has committed. */
  get roomNeeded(): number {
    return this.replica.size.bytes + this.#replicas.txnRecords.growthIn(this.span)
  }

  /** Meaningful only while no batch is in flight. */
  get contents(): Contents {
    return { ...this.replica.size, seq: this.replica.seq }
  }

  /**
   * Calls `read` once the store shows just what every holder has, if this peer may then still
   * answer for the span.
   */
  read<T>(call: Call, read: () => T | Promise<T>): Promise<T | typeof AGAIN> {
    return this.pipeline.read<T | typeof AGAIN>(call, () => (this.mayRead ? read() : AGAIN))
  }

  /**
   * The same for a handover, which needs no lease: what it reads counts only if this version is
   * then replaced by its own.
   */
  inspect<T>(read: () => T | Promise<T>): Promise<T | undefined> {
    return this.pipeline.whenQuiet<T | undefined>(() => (this.isOver ? undefined : read()))
  }

  /**
   * Stops serving. Resolves once the batch in flight is everywhere, to whether this version still
   * stands.
   */
  async seal(): Promise<boolean> {
    if (this.isOver) return false
    this.replica.seal()
    this.pipeline.turnAway(true)
    return (await this.inspect(() => true)) ?? false
  }

  /**
   * Seals for a move. Writes stop at once, but reads go on until the batch in flight is everywhere
   * and `last` is done, either of which may take long on a thin link. False if it did not seal.
   */
  async sealAfter(last = (): Promise<boolean> => Promise.resolve(true)): Promise<boolean> {
    const resume = this.pipeline.pauses.take('closing')
    try {
      const isQuiet = await this.inspect(() => true)
      if (isQuiet !== true || !(await last())) return false
      void this.seal()
      return !this.isOver
    } finally {
      resume()
    }
  }

  /** Whether writers are waiting for a move to end. */
  get isClosing(): boolean {
    return this.replica.isSealed || this.pipeline.pauses.has('closing')
  }

  /** Whether a cut or a transfer listens to its batches besides the sweeper, or it is closing. */
  get isMoving(): boolean {
    return this.pipeline.listeners.size > 1 || this.pipeline.pauses.has('closing')
  }

  end(): void {
    this.#state = 'over'
    this.pipeline.end()
    this.watchers.wakeAll()
    this.changed.fire()
  }

  #takesWrites(): boolean {
    if (!this.isOpen) return false
    this.needsHolder = this.span.copies.length + 1 < fewestHolders(this.#context.view.layout)
    return !this.needsHolder
  }

  #newBuilder(): BatchBuilder {
    const { view, id } = this.#context
    const copy = this.followers.tightest()
    const room = this.#replicas.room.left
    const tightest = {
      name: nameOf(view.layout, copy.room < room ? copy.id : id),
      room: Math.min(room, copy.room)
    }
    return new BatchBuilder(
      this.#context,
      this.#replicas,
      this.replica,
      tightest,
      this.#owner.batchBytes()
    )
  }

  /** Undefined, as a rule: no copy is so short of room that it has to be asked first. */
  #reserve({ claimedBytes: bytes }: BatchBuilder): Promise<boolean> | undefined {
    const { followers, replica } = this
    const tight = followers.tightFor(bytes)
    if (tight.length === 0) return undefined
    this.#replicas.room.reserve(replica, bytes)
    const reservations = tight.map(id => followers.reserve(id, replica.seq + 1, bytes))
    return Promise.all(reservations).then(kept => {
      if (this.isOpen && !kept.includes(false)) return true
      if (this.isOpen) this.#context.reached?.('was refused a reservation')
      // Once this version is over, the reservation may be that of the next.
      if (!this.isOver) this.#replicas.room.unreserve(replica)
      return false
    })
  }

  /** The copies write while this peer does. */
  async #store(builder: BatchBuilder): Promise<boolean> {
    const batch = builder.toBatch()
    const delivered = this.span.copies.map(id => this.followers.deliver(id, batch))
    const [, ...stored] = await Promise.all([
      this.#replicas.apply(this.replica, batch, builder, builder.clocks.readAt),
      ...delivered
    ])
    const timings = stored.filter(timing => timing !== undefined)
    if (timings.length < stored.length || this.isOver) return false
    this.#owner.onBatch(batch.keys.length + batch.values.length, timings)
    this.seq = batch.seq
    this.watchers.onBatch(batch.seq, builder.keys, bytesOfEntry(batch))
    return true
  }
}
