import './host/with-resolvers.js'
import type { Connection } from '@libp2p/interface'
import type { CallOptions } from '../../api.js'
import type { Channels } from '../../core/runtime/channel.js'
import type { Keyring } from '../../core/runtime/keyring.js'
import type { GrantCheck, Handler, Network, Silence, TakeTurn } from '../../core/runtime/network.js'
import type { RangemeshError } from '../../errors.js'
import type { Contact } from '../../model/layout/layout.js'
import type { Reach } from '../../model/protocol/peer-messages.js'
import { BULK, type Reply, type Request } from '../../model/protocol/messages.js'
import { bytesOfMessage } from '../../model/protocol/message-bytes.js'
import { type Timer, soon, unref } from '../system.js'
import { withoutPeerId } from './addresses.js'
import { seedName } from './peer-discovery/address-book.js'
import { type Call, type Requester, UNSENT } from './request-response/calls.js'
import { createChannels } from './stream/channels.js'
import { roomCheck } from './host/check-host.js'
import { discover } from './peer-discovery/mdns.js'
import { REQUEST_PROTOCOL } from './request-response/envelope.js'
import { StreamManager } from './stream/stream-manager.js'
import { type Host, addressesOf } from './host/host.js'
import { Hubs } from './relay/hubs.js'
import type { Invite, LimitedInvite } from './invite.js'
import { CALM_UPKEEP_MS, SWEEP_MS, UPKEEP_MS } from './limits.js'
import { LocalRequester } from './request-response/local-requester.js'
import { log } from './log.js'
import { bootstrap, checkProtocol } from './peer-discovery/bootstrap.js'
import { candidateOf } from './relay/ranking.js'
import { Reachability } from './connection-manager/reachability.js'
import { RelayServer } from './relay/relay-server.js'
import { RemoteRequester } from './request-response/remote-requester.js'
import { Responder } from './request-response/responder.js'
import { MemberSearch } from './peer-discovery/member-search.js'
import type { ProtocolMismatch } from './auth/hello.js'
import { keyringOf } from './auth/secrets.js'
import { DirectUpgrade } from './relay/direct-upgrade.js'
import { nextTurn } from './waits.js'

export class Libp2pNetwork implements Network {
  readonly channels: Channels
  /** It starts with the secret of the invite, if that has one. */
  readonly keyring: Keyring
  readonly #host: Host
  readonly #invite: Invite | LimitedInvite
  readonly #report: (line: string) => void
  readonly #streams: StreamManager
  readonly #local: LocalRequester
  readonly #requesters = new Map<string, RemoteRequester>()
  readonly #bulkRequesters = new Map<string, RemoteRequester>()
  /** Requesters through a tunnel, which only finish their calls now that there is a direct way. */
  readonly #replaced = new Set<RemoteRequester>()
  readonly #search: MemberSearch
  readonly #hubs: Hubs
  readonly #reachability: Reachability
  readonly #directUpgrade: DirectUpgrade
  readonly #checkRoom: () => void
  /** The members, and for other callers the protocols, whose mismatch has been reported. */
  readonly #mismatched = new Set<string | number>()
  #handler: Handler | undefined
  #upkeepTimer: Timer | undefined
  #sweepTimer: Timer | undefined
  #stopDiscovery: (() => Promise<void>) | undefined
  #mdnsFailure: string | undefined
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
    this.#streams = new StreamManager(
      host,
      { meshId: invite.meshId, keyring: this.keyring, pass },
      self
    )
    this.#local = new LocalRequester(self, () => this.#handler)
    this.channels = createChannels(this.#streams)
    for (const seed of invite.seeds) this.#streams.book.addSeed(seed)
    this.#search = new MemberSearch(host, this.#streams)
    this.#hubs = new Hubs(this.#streams)
    this.#reachability = new Reachability(this.#streams)
    this.#streams.onAdmitted = admitted => this.#reachability.onAdmitted(admitted)
    this.#streams.onMismatch = (mismatch, connection) => this.#reportMismatch(mismatch, connection)
    this.#directUpgrade = new DirectUpgrade(this.#streams, id => this.#replaceRelayed(id))
    this.#checkRoom = roomCheck(host, report)
    this.#upkeepLater(UPKEEP_MS)
  }

  /** Takes streams from now on. */
  async accept(): Promise<void> {
    await this.#streams.accept(REQUEST_PROTOCOL, admitted => {
      new Responder(admitted, () => this.#handler, this.#streams.uplink).start()
    })
    await new RelayServer(this.#host, this.#streams).start()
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

  takeRefusal(): RangemeshError | undefined {
    const { refusal } = this.#streams
    this.#streams.refusal = undefined
    return refusal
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
          this.#streams.book.addSeed(seed)
        },
        line => {
          this.#mdnsFailure = line
          this.#report(line)
        }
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
    const mdnsFailure = (): string | undefined => this.#mdnsFailure
    const { lan } = this.#invite
    return bootstrap({ streams: this.#streams, seeds, lookFor, lan, mdnsFailure }, options)
  }

  /** Fails with `INCOMPATIBLE` if the only members that answer speak another protocol. */
  checkProtocol(): Promise<void> {
    return checkProtocol(this.#streams, this.seeds())
  }

  request<R extends Request>(
    to: string,
    request: R,
    timeoutMs: number,
    mostMs = timeoutMs
  ): Promise<Reply<R> | Silence> {
    // Not at once, or a caller that tries again would never let go of the event loop.
    if (this.#closed || this.#wouldAddToOverload(to, request)) return nextTurn().then(() => UNSENT)
    return new Promise(resolve => {
      const nowMs = performance.now()
      this.#requesterFor(to, request).add({
        request,
        bytes: bytesOfMessage(request),
        deadlineMs: nowMs + timeoutMs,
        lastMs: nowMs + Math.max(timeoutMs, mostMs),
        resolve: resolve as Call['resolve']
      })
      if (this.#sweepTimer === undefined) this.#sweepLater()
    })
  }

  learn(contact: Contact): void {
    this.#streams.book.learn(contact)
  }

  seeds(): string[] {
    const own = this.#host.peerId.toString()
    return this.#streams.book
      .seeds()
      .filter(peerId => peerId !== own)
      .map(seedName)
  }

  addresses(): string[] {
    return addressesOf(this.#host)
  }

  sentBytes(): number {
    return this.#streams.uplink.sentBytes
  }

  serve(handler: Handler, grants?: GrantCheck, takeTurn?: TakeTurn): void {
    this.#streams.clients.grants = grants
    this.#streams.clients.takeTurn = takeTurn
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
    const remote = [
      ...this.#requesters.values(),
      ...this.#bulkRequesters.values(),
      ...this.#replaced
    ]
    for (const requester of [this.#local, ...remote]) requester.close()
    await Promise.all([this.#stopDiscovery?.(), this.#streams.close()])
  }

  /**
   * Members that miss the planner ask others for news, at random. If it is only starved, all those
   * handshakes would keep it so.
   */
  #wouldAddToOverload(to: string, request: Request): boolean {
    const { self, book, connections } = this.#streams
    const isSearch = request.type === 'news' && self !== '' && to !== self
    if (!isSearch || !connections.isOverloaded) return false
    return book.peerIdsOf(to).every(peerId => connections.openTo(peerId).length === 0)
  }

  #reportMismatch({ peerId, protocol, message }: ProtocolMismatch, connection: Connection): void {
    const who = this.#streams.book.memberAt(peerId) ?? protocol
    if (this.#mismatched.has(who)) return
    this.#mismatched.add(who)
    this.#report(`INCOMPATIBLE with ${withoutPeerId(String(connection.remoteAddr))}: ${message}`)
  }

  #requesterFor(to: string, request: Request): Requester {
    if (to === this.#streams.self) return this.#local
    const requesters = BULK.has(request.type) ? this.#bulkRequesters : this.#requesters
    let requester = requesters.get(to)
    if (requester === undefined) {
      requesters.set(
        to,
        (requester = new RemoteRequester(to, this.#streams, () => {
          this.#reachability.onUnreachable(to)
          this.#search.lookFor(to)
        }))
      )
    }
    return requester
  }

  #upkeepLater(ms: number): void {
    const upkeep = (): void => {
      this.#hubs.tick()
      this.#directUpgrade.tick()
      this.#checkRoom()
      const isCalm = this.#hubs.areAllConnected && this.#streams.connections.tunnels().length === 0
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
    for (const requesters of [this.#requesters, this.#bulkRequesters]) {
      for (const [name, requester] of requesters) {
        if (requester.sweep(nowMs)) waiting = true
        else if (requester.unused) requesters.delete(name)
      }
    }
    for (const requester of this.#replaced) {
      if (requester.sweep(nowMs)) continue
      requester.close()
      this.#replaced.delete(requester)
    }
    if (waiting || this.#replaced.size > 0) this.#sweepLater()
    else this.#sweepTimer = undefined
  }

  #replaceRelayed(id: string): void {
    for (const requesters of [this.#requesters, this.#bulkRequesters]) {
      const requester = requesters.get(id)
      if (this.#closed || requester?.isRelayed !== true) continue
      requesters.delete(id)
      this.#replaced.add(requester)
      if (this.#sweepTimer === undefined) this.#sweepLater()
    }
  }
}
