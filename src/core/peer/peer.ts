// A peer: one member of the mesh. All that it does follows from the latest layout that it knows. A
// request comes in at `#handle` and goes to its file in `handlers/`. A new layout comes in at
// `#onLayout`, after which the reconciler starts whatever work it calls for.
//
// `holding/` keeps the spans that the peer stores, `owning/` serves those that it owns, `handover/`
// moves them, and `log/` says what has changed in them. `transaction/`, `snapshot/` and `expiry/`
// have the peer's half of those features. `slowness/` times the holders and `scrub/` compares them.
// `guests/` serves limited invites, whose `grants/` every member keeps. `status/` describes the
// mesh, and `planning/` has the duties of the planner.
import type { CallOptions, Settings } from '../../api.js'
import { isUnreadable, messageOf, RangemeshError } from '../../errors.js'
import { DISK_CALL_MS, REST_BEAT_MS, ROLL_CALL_MS, SHUTDOWN_MS } from '../../limits.js'
import { accessOf } from '../../model/layout/access.js'
import { changedMembers, concerned, goneMembers, isSmall } from '../../model/layout/concerned.js'
import {
  type Contact,
  contactOf,
  isPresent,
  type Layout,
  type Member,
  memberOf,
  sameIds
} from '../../model/layout/layout.js'
import { isAmongLastPermanent } from '../../model/layout/placement.js'
import type { Traits } from '../../model/layout/traits.js'
import { BUSY, UNKNOWN } from '../../model/protocol/exchange.js'
import { isForCaller, type Reply, type Request } from '../../model/protocol/messages.js'
import { Agreement } from '../agreement/agreement.js'
import { NEW_VOTER, type VoterState, VoterStateShape } from '../agreement/voter.js'
import type { Account } from '../runtime/account.js'
import { Accounts } from '../runtime/accounts.js'
import type { Environment } from '../runtime/environment.js'
import type { Keyring } from '../runtime/keyring.js'
import { Lifetime } from '../runtime/lifetime.js'
import type { Caller } from '../runtime/network.js'
import type { Store } from '../runtime/store.js'
import { Activity } from './activity.js'
import { Components } from './components.js'
import { type Context, isActive } from './context.js'
import { FailureDetector } from './failure-detector.js'
import { Guests } from './guests/guests.js'
import { answer } from './handlers/index.js'
import type { Identity } from './identity.js'
import { Membership } from './membership.js'
import { memberNews } from './member-news.js'
import { readRecord, record, save } from './records.js'
import { Recovery } from './recovery.js'
import { ReadFailures } from './slowness/read-failures.js'
import { SelfTiming } from './slowness/self-timing.js'
import { StoredLayout } from './stored-layout.js'
import { View } from './view.js'

export interface PeerCoreInit extends Environment {
  store: Store
  identity: Identity
  keyring: Keyring
  capacity?: number
  traits?: Traits
  /** In place of `CALLER_MEMORY_BYTES`, so that a simulation's little data fills it. */
  callerMemoryBytes?: number
  /** The failure detector. The simulation brings one that errs. */
  detector?: FailureDetector
  log: (line: string) => void
  /** The members or their addresses have changed. */
  onContacts: (contacts: Contact[]) => void
  /** Sees each layout as the peer adopts it, for the simulation's checks. */
  onLayout?: (layout: Layout) => void
  /** The peer has stopped itself. */
  onFailure: (error: RangemeshError) => void
  /** The peer has left the mesh, and stopped. */
  onRemoved: () => void
}

const VOTER_RECORD = 'voter'

function leftOut(): RangemeshError {
  return new RangemeshError(
    'UNAUTHORIZED',
    "The mesh's secret was changed while this peer was away. Its data is kept: start it again with the new invite, as join or --join-file."
  )
}

function epochNeededFor(request: Request): number {
  if (request.type === 'learn') return request.diff.epoch
  return 'epoch' in request ? request.epoch : 0
}

/**
 * A peer without its network, disk and clock. After `open`, call one of `found`, `join` and
 * `resume`.
 */
export class PeerCore {
  readonly #init: PeerCoreInit
  readonly #context: Context
  readonly #components: Components
  readonly #guests: Guests
  readonly #membership: Membership
  readonly #recovery: Recovery
  readonly #storedLayout = new StoredLayout()
  #isLookDue = false

  static async open(init: PeerCoreInit): Promise<PeerCore> {
    const voter = (await readRecord(init.store, VOTER_RECORD, VoterStateShape)) ?? NEW_VOTER
    const core = new PeerCore(init, voter)
    await core.#components.replicas.load()
    await core.#guests.load()
    if (init.identity.layout !== undefined) core.#learnContacts(init.identity.layout, undefined)
    init.network.serve(
      (request, caller) => core.#handle(request, caller),
      core.#components.guestLease,
      (caller, task) => core.#context.accounts.of(caller).run(task)
    )
    core.#watchKeyring()
    return core
  }

  private constructor(init: PeerCoreInit, voter: VoterState) {
    const { clock, random, network, reached, stepKeys, log, identity } = init
    // Work that a failed read has cut off is begun again, as it would be after a crash.
    const life = new Lifetime(clock, error => isUnreadable(error) || this.#fail(error))
    const timing = new SelfTiming(clock, new ReadFailures(clock, life, log))
    const store = timing.timed(init.store)
    const { detector = new FailureDetector(clock) } = init
    const view = new View(
      network,
      identity.layout,
      layout => this.#admit(layout),
      (layout, before) => this.#onLayout(layout, before)
    )
    const { id, run } = identity
    const common = { clock, random, network, reached, stepKeys, id, run, life, view }
    const persist = (state: VoterState): Promise<void> => save(store, record(VOTER_RECORD, state))
    const agreement = new Agreement(common, voter, persist)
    this.#init = init
    this.#context = {
      ...common,
      store,
      keyring: init.keyring,
      log,
      agreement,
      detector,
      timing,
      activity: new Activity(clock, life),
      accounts: new Accounts({ clock, stepKeys }, life, init.callerMemoryBytes),
      wake: () => this.#wake()
    }
    this.#components = new Components(this.#context, init.capacity)
    this.#guests = new Guests(this.#components)
    this.#membership = new Membership(this.#context, identity, init.traits ?? {})
    this.#recovery = new Recovery(this.#context)
  }

  get name(): string {
    return this.#membership.name
  }

  get settings(): Required<Settings> {
    return this.#context.view.layout.settings
  }

  /** For the layers that serve callers over channels of their own. */
  get accounts(): Accounts {
    return this.#context.accounts
  }

  async found({ name, settings }: { name?: string; settings?: Partial<Settings> }): Promise<void> {
    await this.#membership.found(name, settings ?? {})
  }

  async join({ name }: { name?: string }, options: CallOptions = {}): Promise<void> {
    await this.#membership.join(name, options)
  }

  resume(): void {
    this.#start()
    this.#context.life.spawn(this.#membership.resume())
  }

  leave(options: CallOptions = {}): Promise<void> {
    return this.#membership.leave(options)
  }

  lossIfRecovered(): Promise<string[]> {
    return this.#recovery.assess()
  }

  recover(): Promise<void> {
    return this.#recovery.recover()
  }

  /**
   * Hands over what it quickly can, or with `leave` everything, and stops. It never waits for peers
   * that are gone.
   */
  async close({ leave }: { leave: boolean }): Promise<void> {
    const { life } = this.#context
    await Promise.race([this.#components.quotas.flush(), life.sleep(ROLL_CALL_MS)])
    if (leave && !life.stopped && isActive(this.#context)) await this.#leaveIfPossible()
    if (!life.stopped && isActive(this.#context)) {
      await Promise.race([this.#handOverForStop(), life.sleep(SHUTDOWN_MS)])
    }
    this.#stop()
  }

  async #leaveIfPossible(): Promise<void> {
    const { view, clock } = this.#context
    let progress = { epoch: view.epoch, at: clock.now() }
    const isStuck = (): boolean => {
      if (view.epoch !== progress.epoch || this.#components.reconciler.isCopying) {
        progress = { epoch: view.epoch, at: clock.now() }
      }
      return clock.now() - progress.at > DISK_CALL_MS
    }
    await this.#membership.leave({}, isStuck).catch((error: unknown) => {
      if (!(error instanceof RangemeshError)) throw error
    })
  }

  async #handOverForStop(): Promise<void> {
    const { view, agreement, id } = this.#context
    const { reconciler, quotas } = this.#components
    // Were transient members to go on alone, it would have to wait for them at its next start.
    if (isAmongLastPermanent(view.layout, id, 1)) return
    if (view.layout.members.length === 1 || !(await agreement.votersAnswer())) return
    reconciler.beginStop()
    // In this order, so that of two peers that stop together neither leaves its spans to the other.
    if (!(await this.#membership.announceStop())) return
    // Whoever has got its vote must know what guests have written, before taking more.
    await quotas.flush()
    await reconciler.resignAll()
  }

  #start(): void {
    const { life, clock, activity, timing, network, accounts } = this.#context
    const tick = async (): Promise<void> => {
      for (
        let announcedAt = clock.now(), lateMs = 0;
        !life.stopped;
        lateMs = await activity.nextTick()
      ) {
        timing.noteTick(lateMs, network.sentBytes())
        this.#components.tick()
        accounts.tick()
        if (clock.now() - announcedAt < REST_BEAT_MS) continue
        announcedAt = clock.now()
        life.spawn(this.#membership.announceAddresses())
      }
    }
    this.#components.replicas.deleter.start()
    life.spawn(tick())
  }

  #stop(): void {
    this.#context.life.stop()
    this.#components.ownerships.endOutdated(undefined)
    this.#components.client.close()
  }

  #fail(error: unknown): void {
    this.#stop()
    if (error instanceof RangemeshError) return this.#init.onFailure(error)
    const message = `The peer stopped to keep its data safe: ${messageOf(error)}`
    this.#init.onFailure(new RangemeshError('UNAVAILABLE', message, { cause: error }))
  }

  async #handle(request: Request, caller: Caller): Promise<Reply<Request>> {
    const { accounts, life } = this.#context
    const account = accounts.of(caller)
    const reply = (): Reply<Request> | Promise<Reply<Request>> =>
      this.#answer(request, caller, account)
    // Heartbeats, votes and replication wait for nobody's turn.
    const goesFirst = caller.member !== '' && !isForCaller(request)
    try {
      return await (goesFirst ? reply() : accounts.serve(account, request, reply))
    } catch (error) {
      if (isUnreadable(error)) return { type: 'busy', cause: 'disk' }
      life.fail(error)
      return UNKNOWN
    }
  }

  #answer(
    request: Request,
    { member, guest }: Caller,
    account: Account
  ): Reply<Request> | Promise<Reply<Request>> {
    const { view, life, activity } = this.#context
    if (guest !== undefined) {
      return life.stopped || view.epoch === 0 ? BUSY : this.#guests.serve(request, guest, account)
    }
    activity.noteRequest(request)
    if (request.type === 'learn') view.apply(request.diff)
    const epoch = epochNeededFor(request)
    const answerNow = (): Reply<Request> | Promise<Reply<Request>> => {
      const lacksLayout = view.epoch === 0 || epoch > view.epoch
      return life.stopped || lacksLayout ? BUSY : answer(this.#components, request, account)
    }
    const isBehind = epoch > view.epoch && member !== ''
    return isBehind ? view.catchUp(member, epoch).then(answerNow) : answerNow()
  }

  /** A peer whose secret has been replaced must not go on serving those who still have that. */
  #watchKeyring(): void {
    const { keyring, view, life } = this.#context
    keyring.onChange(() => {
      if (keyring.secrets.length === 0) life.fail(leftOut())
      return Promise.resolve()
    })
    // The layout may have reached the disk just before a crash, and the secrets not.
    if (view.epoch > 0) keyring.follow(accessOf(view.layout))
  }

  #admit(layout: Layout): boolean {
    if (this.#context.life.stopped) return false
    const standing = this.#membership.standingIn(layout)
    if (standing === 'left') {
      this.#stop()
      this.#init.onRemoved()
    } else if (standing instanceof RangemeshError) {
      this.#fail(standing)
    }
    return standing === 'member' || standing === 'dropped'
  }

  #onLayout(layout: Layout, before: Layout | undefined): void {
    const { detector, activity, life, log, id } = this.#context
    const { replicas, ownerships, planner } = this.#components
    this.#init.onLayout?.(layout)
    this.#learnContacts(layout, before)
    // A status brings the latest layout to every member, and must not wake a large mesh.
    const isConcerned = before === undefined || isSmall(layout) || concerned(before, layout).has(id)
    activity.onLayout(layout)
    if (isConcerned) activity.note()
    detector.onLayout(layout, before, isConcerned)
    // All in one turn and in this order: no ownership may see a replica of another version.
    ownerships.endOutdated(layout)
    replicas.adopt(layout, this.#storedLayout.recordsFor(layout))
    ownerships.beginNew(layout)
    planner.onLayout(layout, before)
    this.#guests.onLayout(layout, before)
    if (before === undefined) this.#start()
    else for (const line of memberNews(before, layout, id)) log(line)
    if (memberOf(layout, id) === undefined) life.spawn(this.#membership.resume())
    if (layout.access !== before?.access) this.#context.keyring.follow(accessOf(layout))
    life.changed()
    this.#wake()
  }

  #wake(): void {
    const { clock, life } = this.#context
    if (this.#isLookDue) return
    this.#isLookDue = true
    const look = (): void => {
      this.#isLookDue = false
      if (life.stopped) return
      this.#components.look()
    }
    life.spawn(new Promise<void>(resolve => clock.soon(resolve)).then(look))
  }

  #learnContacts(layout: Layout, before: Layout | undefined): void {
    const isKept = ({ health }: Member): boolean => health !== 'forgotten'
    const changed = changedMembers(before, layout).filter(member => {
      const old = before && memberOf(before, member.id)
      const isSame = old?.peerId === member.peerId && sameIds(old.addresses, member.addresses)
      return !isSame || old.health !== member.health
    })
    const isAnyGone = before !== undefined && goneMembers(before, layout).length > 0
    if (changed.length === 0 && !isAnyGone) return
    for (const member of changed.filter(isKept)) this.#context.network.learn(contactOf(member))
    // An invite has room for few members, and should not spend it on those that are long gone.
    this.#init.onContacts(
      layout.members
        .filter(it => isKept(it) && (it.health !== 'lost' || isPresent(it)))
        .map(contactOf)
    )
  }
}
