import { isSmall } from '../../model/layout/concerned.js'
import { Client } from '../client/client.js'
import type { Context } from './context.js'
import { GrantStore } from './grants/grant-store.js'
import { GuestLease } from './grants/guest-lease.js'
import { Quotas } from './grants/quotas.js'
import { LargestEntry } from './handover/largest-entry.js'
import { Receiver } from './handover/receiver.js'
import { Heartbeat } from './heartbeat.js'
import { Copy } from './holding/copy.js'
import { ReplicaStore } from './holding/replica-store.js'
import { ownLoad } from './status/own-load.js'
import { Dispatcher } from './owning/dispatcher.js'
import { IntentWait } from './owning/intent-wait.js'
import { Ownerships } from './owning/ownerships.js'
import { RangeReads } from './owning/range-reads.js'
import { Traffic } from './owning/traffic.js'
import { Planner } from './planning/planner.js'
import { Reporter } from './planning/reporter.js'
import { Reconciler } from './reconciler.js'
import { Scrubber } from './scrub/scrubber.js'
import { Freezes } from './snapshot/freezes.js'
import { Pins } from './snapshot/pins.js'
import { IntentResolver } from './transaction/intent-resolver.js'
import { Claims } from './transaction/claims.js'
import { Renewals } from './transaction/renewals.js'

/** The parts of a peer, as its handlers find them. */
export class Components {
  readonly context: Context
  // As a holder.
  readonly replicas: ReplicaStore
  readonly copy: Copy
  readonly receiver: Receiver
  readonly reconciler: Reconciler
  readonly pins: Pins
  // As an owner.
  readonly ownerships: Ownerships
  readonly dispatcher: Dispatcher
  readonly traffic: Traffic
  readonly largestEntry: LargestEntry
  readonly intentWait: IntentWait
  readonly rangeReads: RangeReads
  readonly freezes: Freezes
  readonly claims: Claims
  readonly renewals: Renewals
  readonly scrubber: Scrubber
  // For guests.
  readonly grantStore: GrantStore
  readonly guestLease: GuestLease
  readonly quotas: Quotas
  // As a voter.
  readonly planner: Planner
  /** For this peer's own reads, and the steps of transactions that it takes for their callers. */
  readonly client: Client
  readonly #heartbeat: Heartbeat
  readonly #reporter: Reporter
  readonly #intentResolver: IntentResolver

  constructor(context: Context, capacity: number | undefined) {
    const { clock, random, network, stepKeys, id } = context
    this.context = context
    this.client = new Client({ clock, random, network, stepKeys, self: id })
    this.replicas = new ReplicaStore(context, capacity)
    const { txnRecords } = this.replicas
    this.ownerships = new Ownerships(context, this.replicas)
    this.traffic = new Traffic(context)
    this.claims = new Claims(clock, context.accounts.keeperOf('claims'))
    const { ownerships, traffic, claims } = this
    const claimed = claims.claimed.bind(claims)
    this.dispatcher = new Dispatcher(context, { ownerships, traffic, txnRecords, claimed })
    this.largestEntry = new LargestEntry(context, this.client)
    this.intentWait = new IntentWait(context, txnRecords, this.client)
    this.rangeReads = new RangeReads(context, txnRecords, this.intentWait)
    this.pins = new Pins(context, txnRecords)
    this.freezes = new Freezes(context.life)
    this.renewals = new Renewals(clock)
    this.scrubber = new Scrubber(context, ownerships)
    this.copy = new Copy(context, this.replicas)
    this.receiver = new Receiver(context, this.replicas)
    this.reconciler = new Reconciler(context, this.replicas, this.ownerships, this.traffic.work)
    this.grantStore = new GrantStore(context)
    this.guestLease = new GuestLease(context, this.grantStore)
    this.quotas = new Quotas(context, this.guestLease)
    this.planner = new Planner(context, this.grantStore)
    this.#reporter = new Reporter(context, {
      load: withWork => ownLoad(this, withWork),
      isStopping: () => this.reconciler.isStopping,
      onPace: ms => this.ownerships.setPace(ms),
      onNoRoom: () => this.largestEntry.check(),
      onAnswer: isAnswered => this.planner.onReported(isAnswered)
    })
    this.#heartbeat = new Heartbeat(context, this.ownerships)
    this.#intentResolver = new IntentResolver(context, txnRecords, this.ownerships, this.client)
  }

  /** Starts whatever the layout calls for. */
  look(): void {
    this.reconciler.look()
    this.grantStore.look()
    this.#reporter.tick()
    if (this.reconciler.isStopping) this.planner.stepDown()
    else this.planner.tick()
  }

  /**
   * Someone has asked for a status, and may be waiting for the mesh to settle. So a change of load
   * is reported and weighed at once, where that is cheap.
   */
  hurry(): void {
    if (!isSmall(this.context.view.layout)) return
    this.#reporter.hurry()
    this.planner.hurry()
    this.context.wake()
  }

  tick(): void {
    const { detector, activity } = this.context
    detector.tick(activity.tickMs)
    this.#heartbeat.tick()
    this.look()
    this.receiver.tick()
    this.#intentResolver.tick()
    this.quotas.tick()
    this.claims.expire()
    this.renewals.expire()
    this.replicas.tick()
    this.scrubber.tick()
    for (const ownership of this.ownerships.all) ownership.tick()
  }
}
