import './with-resolvers.js'
import type { CallOptions } from '../../api.js'
import type { Channels } from '../../core/runtime/channel.js'
import type { Keyring } from '../../core/runtime/keyring.js'
import type { GrantCheck, Handler, Network, Silence } from '../../core/runtime/network.js'
import type { Contact } from '../../model/layout/layout.js'
import type { Reach } from '../../model/protocol/peer-messages.js'
import { BULK, type Reply, type Request } from '../../model/protocol/messages.js'
import { type Timer, soon, unref } from '../system.js'
import { seedName } from './address-book.js'
import { weightOf } from './backlog.js'
import { type Call, type Link, UNSENT } from './calls.js'
import { createChannels } from './channels.js'
import { roomCheck } from './check-host.js'
import { discover } from './discovery.js'
import { PROTOCOL } from './envelope.js'
import { FIRST_PROTOCOL } from './first-protocol.js'
import { Gate } from './gate.js'
import { type Host, addressesOf } from './host.js'
import { Hubs } from './hubs.js'
import type { Invite, LimitedInvite } from './invite.js'
import { CALM_UPKEEP_MS, SWEEP_MS, UPKEEP_MS } from './limits.js'
import { LocalLink } from './local-link.js'
import { log } from './log.js'
import { proveInvite } from './prove.js'
import { candidateOf } from './ranking.js'
import { Reachability } from './reachability.js'
import { Relay } from './relay.js'
import { RemoteLink } from './remote-link.js'
import { Responder } from './responder.js'
import { Search } from './search.js'
import { keyringOf } from './secrets.js'
import { Shortcuts } from './shortcuts.js'
import { nextTurn } from './waits.js'

export class Libp2pNetwork implements Network {
  readonly channels: Channels
  /** It starts with the secret of the invite, if that has one. */
  readonly keyring: Keyring
  readonly #host: Host
  readonly #invite: Invite | LimitedInvite
  readonly #report: (line: string) => void
  readonly #gate: Gate
  readonly #local: LocalLink
  readonly #links = new Map<string, RemoteLink>()
  readonly #bulkLinks = new Map<string, RemoteLink>()
  /** Links through a tunnel, which only finish their calls now that there is a direct way. */
  readonly #replaced = new Set<RemoteLink>()
  readonly #search: Search
  readonly #hubs: Hubs
  readonly #reachability: Reachability
  readonly #shortcuts: Shortcuts
  readonly #checkRoom: () => void
  #handler: Handler | undefined
  #upkeepTimer: Timer | undefined
  #sweepTimer: Timer | undefined
  #stopDiscovery: (() => Promise<void>) | undefined
  #closed = false

  /** `self` is this peer's member id, or `''` for a client. `report` gets lines for an operator. */
  constructor(
    host: Host,
    invite: Invite | LimitedInvite,
    self: string,
    report: (line: string) => void = log
  ) {
    this.#host = host
    this.#invite = invite
    this.#report = report
    this.keyring = keyringOf('pass' in invite ? [] : [invite.secret])
    const pass = 'pass' in invite ? invite.pass : undefined
    this.#gate = new Gate(host, { meshId: invite.meshId, keyring: this.keyring, pass }, self)
    this.#local = new LocalLink(self, () => this.#handler)
    this.channels = createChannels(this.#gate)
    for (const seed of invite.seeds) this.#gate.book.addSeed(seed)
    this.#search = new Search(host, this.#gate)
    this.#hubs = new Hubs(this.#gate)
    this.#reachability = new Reachability(this.#gate)
    this.#gate.onAdmitted = admitted => this.#reachability.onAdmitted(admitted)
    this.#shortcuts = new Shortcuts(this.#gate, id => this.#replaceRelayedLinks(id))
    this.#checkRoom = roomCheck(host, report)
    this.#upkeepLater(UPKEEP_MS)
  }

  /** Takes streams from now on. */
  async accept(): Promise<void> {
    for (const protocol of [PROTOCOL, FIRST_PROTOCOL]) {
      await this.#gate.accept(protocol, admitted => {
        const { uplink } = admitted.guest ?? this.#gate
        new Responder(
          admitted,
          () => this.#handler,
          protocol === PROTOCOL ? uplink : undefined
        ).start()
      })
    }
    await new Relay(this.#host, this.#gate).start()
  }

  /** Stays connected to some of these, so that those who cannot dial this member can reach it. */
  setMembers(contacts: readonly Contact[]): void {
    if (!this.#closed) this.#hubs.setMembers(contacts)
  }

  /** The libp2p ids of members on other networks, through which this one can be reached. */
  hubs(): string[] {
    const { site } = candidateOf({ id: '', peerId: '', addresses: this.addresses() })
    return this.#hubs.current.filter(hub => hub.site !== site).map(hub => hub.peerId)
  }

  reach(): Reach {
    return this.#reachability.report()
  }

  /** Looks for members on the LAN, and announces this one, if the invite says so. */
  async discover(): Promise<void> {
    if (this.#invite.lan) {
      this.#stopDiscovery = await discover(
        this.#host,
        this.#invite.meshId,
        seed => {
          this.#gate.book.addSeed(seed)
        },
        this.#report
      )
    }
  }

  /**
   * Fails with `UNAUTHORIZED`, `WRONG_MESH`, `INCOMPATIBLE` or `UNAVAILABLE` unless some seed
   * accepts the invite.
   */
  prove(options: CallOptions): Promise<void> {
    const seeds = (): string[] => this.seeds()
    const lookFor = (seed: string): void => this.#search.lookFor(seed)
    return proveInvite({ gate: this.#gate, seeds, lookFor, lan: this.#invite.lan }, options)
  }

  request<R extends Request>(
    to: string,
    request: R,
    timeoutMs: number,
    mostMs = timeoutMs
  ): Promise<Reply<R> | Silence> {
    // Not at once, or a caller that tries again would never let go of the event loop.
    if (this.#closed || this.#wouldAddToStrain(to, request)) return nextTurn().then(() => UNSENT)
    return new Promise(resolve => {
      const nowMs = performance.now()
      this.#linkFor(to, request).add({
        request,
        bytes: weightOf(request),
        deadlineMs: nowMs + timeoutMs,
        lastMs: nowMs + Math.max(timeoutMs, mostMs),
        resolve: resolve as Call['resolve']
      })
      if (this.#sweepTimer === undefined) this.#sweepLater()
    })
  }

  learn(contact: Contact): void {
    this.#gate.book.learn(contact)
  }

  seeds(): string[] {
    const own = this.#host.peerId.toString()
    return this.#gate.book
      .seeds()
      .filter(peerId => peerId !== own)
      .map(seedName)
  }

  addresses(): string[] {
    return addressesOf(this.#host)
  }

  sentBytes(): number {
    return this.#gate.uplink.sentBytes
  }

  serve(handler: Handler, grants?: GrantCheck): void {
    this.#gate.guests.grants = grants
    this.#handler = handler
  }

  async close(): Promise<void> {
    // Answers that are ready go out first: one may tell an operator that this peer has left.
    await nextTurn()
    await nextTurn()
    this.#closed = true
    this.#handler = undefined
    clearTimeout(this.#sweepTimer)
    clearTimeout(this.#upkeepTimer)
    this.#search.close()
    const remote = [...this.#links.values(), ...this.#bulkLinks.values(), ...this.#replaced]
    for (const link of [this.#local, ...remote]) link.close()
    await Promise.all([this.#stopDiscovery?.(), this.#gate.close()])
  }

  /**
   * Members that miss the planner ask others for news, at random. If it is only starved, all those
   * handshakes would keep it so.
   */
  #wouldAddToStrain(to: string, request: Request): boolean {
    const { self, book, connections } = this.#gate
    const isSearch = request.type === 'news' && self !== '' && to !== self
    if (!isSearch || !connections.isStrained) return false
    return book.peerIdsOf(to).every(peerId => connections.openTo(peerId).length === 0)
  }

  #linkFor(to: string, request: Request): Link {
    if (to === this.#gate.self) return this.#local
    const links = BULK.has(request.type) ? this.#bulkLinks : this.#links
    let link = links.get(to)
    if (link === undefined) {
      links.set(
        to,
        (link = new RemoteLink(to, this.#gate, () => {
          this.#reachability.onUnreachable(to)
          this.#search.lookFor(to)
        }))
      )
    }
    return link
  }

  #upkeepLater(ms: number): void {
    const upkeep = (): void => {
      this.#hubs.tick()
      this.#shortcuts.tick()
      this.#checkRoom()
      const isCalm = this.#hubs.areAllConnected && this.#gate.connections.tunnels().length === 0
      this.#upkeepLater(isCalm ? CALM_UPKEEP_MS : UPKEEP_MS)
    }
    this.#upkeepTimer = unref(setTimeout(upkeep, ms))
  }

  #sweepLater(): void {
    // Timers run before input. After a stall, the answers that have arrived meanwhile must be read
    // first.
    this.#sweepTimer = setTimeout(() => {
      soon(() => {
        this.#sweep()
      })
    }, SWEEP_MS)
  }

  #sweep(): void {
    if (this.#closed) return
    const nowMs = performance.now()
    let waiting = this.#local.sweep(nowMs)
    for (const links of [this.#links, this.#bulkLinks]) {
      for (const [name, link] of links) {
        if (link.sweep(nowMs)) waiting = true
        else if (link.unused) links.delete(name)
      }
    }
    for (const link of this.#replaced) {
      if (link.sweep(nowMs)) continue
      link.close()
      this.#replaced.delete(link)
    }
    if (waiting || this.#replaced.size > 0) this.#sweepLater()
    else this.#sweepTimer = undefined
  }

  #replaceRelayedLinks(id: string): void {
    for (const links of [this.#links, this.#bulkLinks]) {
      const link = links.get(id)
      if (this.#closed || link?.isRelayed !== true) continue
      links.delete(id)
      this.#replaced.add(link)
      if (this.#sweepTimer === undefined) this.#sweepLater()
    }
  }
}
