import './with-resolvers.js'
import type { CallOptions } from '../../api.js'
import type { Channels } from '../../core/runtime/channel.js'
import type { Handler, Network, Silence } from '../../core/runtime/network.js'
import type { Contact } from '../../model/layout/layout.js'
import { BULK, type Reply, type Request } from '../../model/protocol/messages.js'
import { type Timer, soon } from '../system.js'
import { seedName } from './address-book.js'
import { weightOf } from './backlog.js'
import { type Call, type Link, UNSENT } from './calls.js'
import { createChannels } from './channels.js'
import { discover } from './discovery.js'
import { PROTOCOL } from './envelope.js'
import { FIRST_PROTOCOL } from './first-protocol.js'
import { Gate } from './gate.js'
import { type Host, addressesOf } from './host.js'
import type { Invite } from './invite.js'
import { SEARCH_MS, SWEEP_MS } from './limits.js'
import { LocalLink } from './local-link.js'
import { log } from './log.js'
import { proveInvite } from './prove.js'
import { RemoteLink } from './remote-link.js'
import { Responder } from './responder.js'
import { nextTurn } from './waits.js'

export class Libp2pNetwork implements Network {
  readonly channels: Channels
  readonly #host: Host
  readonly #invite: Invite
  readonly #gate: Gate
  readonly #local: LocalLink
  readonly #links = new Map<string, RemoteLink>()
  readonly #bulkLinks = new Map<string, RemoteLink>()
  #handler: Handler | undefined
  #sweepTimer: Timer | undefined
  #nextSearchMs = 0
  #stopDiscovery: (() => Promise<void>) | undefined
  #closed = false

  /** `self` is this peer's member id, or `''` for a client. */
  constructor(host: Host, invite: Invite, self: string) {
    this.#host = host
    this.#invite = invite
    this.#gate = new Gate(host, invite, self)
    this.#local = new LocalLink(self, () => this.#handler)
    this.channels = createChannels(this.#gate)
    for (const seed of invite.seeds) this.#gate.book.addSeed(seed)
  }

  /** Takes streams from now on. */
  async accept(): Promise<void> {
    for (const protocol of [PROTOCOL, FIRST_PROTOCOL]) {
      await this.#gate.accept(protocol, admitted => {
        new Responder(admitted, () => this.#handler).start()
      })
    }
  }

  /** Looks for members on the LAN, and announces this one, if the invite says so. */
  async discover(report: (line: string) => void = log): Promise<void> {
    if (this.#invite.lan) {
      this.#stopDiscovery = await discover(
        this.#host,
        this.#invite.meshId,
        seed => {
          this.#gate.book.addSeed(seed)
        },
        report
      )
    }
  }

  /**
   * Fails with `UNAUTHORIZED`, `WRONG_MESH`, `INCOMPATIBLE` or `UNAVAILABLE` unless some seed
   * accepts the invite.
   */
  prove(options: CallOptions): Promise<void> {
    return proveInvite(this.#gate, () => this.seeds(), this.#invite.lan, options)
  }

  request<R extends Request>(
    to: string,
    request: R,
    timeoutMs: number
  ): Promise<Reply<R> | Silence> {
    // Not at once, or a caller that tries again would never let go of the event loop.
    if (this.#closed) return nextTurn().then(() => UNSENT)
    return new Promise(resolve => {
      this.#linkFor(to, request).add({
        request,
        bytes: weightOf(request),
        deadlineMs: performance.now() + timeoutMs,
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

  serve(handler: Handler): void {
    this.#handler = handler
  }

  async close(): Promise<void> {
    // Answers that are ready go out first: one may tell an operator that this peer has left.
    await nextTurn()
    await nextTurn()
    this.#closed = true
    this.#handler = undefined
    clearTimeout(this.#sweepTimer)
    for (const link of [this.#local, ...this.#links.values(), ...this.#bulkLinks.values()]) {
      link.close()
    }
    await Promise.all([this.#stopDiscovery?.(), this.#gate.close()])
  }

  #linkFor(to: string, request: Request): Link {
    if (to === this.#gate.self) return this.#local
    const links = BULK.has(request.type) ? this.#bulkLinks : this.#links
    let link = links.get(to)
    if (link === undefined) {
      links.set(
        to,
        (link = new RemoteLink(to, this.#gate, () => {
          this.#search()
        }))
      )
    }
    return link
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
    if (waiting) this.#sweepLater()
    else this.#sweepTimer = undefined
  }

  /**
   * A member that is not where it was may be at another's address, or at the one that this peer had
   * before.
   */
  #search(): void {
    if (performance.now() < this.#nextSearchMs) return
    this.#nextSearchMs = performance.now() + SEARCH_MS
    const { book, connections } = this.#gate
    const own = this.addresses()
    for (const peerId of book.seeds().filter(peerId => connections.openTo(peerId).length === 0)) {
      for (const address of book.addressesOf(peerId).filter(address => !own.includes(address))) {
        this.#gate.greet(address, peerId, PROTOCOL).catch(() => {})
      }
    }
  }
}
