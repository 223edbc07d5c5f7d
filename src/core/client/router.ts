import type { CallOptions } from '../../api.js'
import {
  ATTEMPT_BYTES_PER_MS,
  BULK_BYTES,
  CALL_MS,
  DISK_CALL_MS,
  FIRST_ATTEMPT_MS,
  LOCATE_GAP_MS,
  MAX_ATTEMPT_MS,
  MAX_BACKOFF_MS,
  MAX_MESSAGE_MS,
  OWNER_WAIT_MS,
  REPLY_MARGIN_MS,
  SLOW_ANSWER_MS
} from '../../limits.js'
import { type Rights, rightsOf } from '../../model/access/rights.js'
import type { Bytes } from '../../model/keys/bytes.js'
import type { Level } from '../../model/layout/access.js'
import { changedMembers } from '../../model/layout/concerned.js'
import { applyDiff, isNewer } from '../../model/layout/diff.js'
import {
  contactOf,
  isUp,
  type Layout,
  memberOf,
  type Pointer,
  pointerOf
} from '../../model/layout/layout.js'
import { OwnerMap } from '../../model/layout/map.js'
import { errorOf } from '../../model/protocol/exchange.js'
import type { ClientRequest, Reply, ReplyOf } from '../../model/protocol/messages.js'
import { momentOf, randomId } from '../runtime/clock.js'
import type { Environment } from '../runtime/environment.js'
import type { Lifetime } from '../runtime/lifetime.js'
import type { Silence } from '../runtime/network.js'
import { Presence } from './presence.js'
import { Retries } from './retries.js'
import { RoomForecast } from './room-forecast.js'
import { Tickets } from './tickets.js'
import { bytesOfRequest, type Slot, type UnsentRequest, Windows } from './window.js'

/** A reply that settles the request. */
export type Answer<T extends ClientRequest['type']> = Exclude<
  ReplyOf<T>,
  { type: 'moved' | 'busy' | 'unknown' | 'denied' }
>

type Refusal = Extract<Reply<ClientRequest>, { type: 'moved' | 'busy' }>

/** A request that has been sent, and not yet answered. `resolve` gives it up. */
interface InFlight {
  pointer: Pointer
  sentAt: number
  /** A watch waits at the owner on purpose, which is no reason to look for another. */
  isPoll: boolean
  resolve: (silence: Silence) => void
}

const REFUSALS = new Set(['lost', 'unsent', 'unknown', 'busy'])
const OBSTACLES = {
  transaction: 'waits for a transaction that has taken these keys',
  holder: 'waits for another holder of these keys',
  account: 'has too much under way for this caller',
  queue: 'is busy with other requests',
  disk: 'cannot read its disk',
  unknown: 'cannot serve these keys now'
}

/** How long to wait for the reply to a request of `bytes` that has timed out so often before. */
function timeoutFor(bytes: number, timeouts: number): number {
  return Math.min(MAX_ATTEMPT_MS, FIRST_ATTEMPT_MS * 2 ** timeouts) + bytes / ATTEMPT_BYTES_PER_MS
}

/** Sends requests where the map points, and corrects the map by what comes back. */
export class Router {
  readonly map = new OwnerMap()
  readonly tickets: Tickets
  readonly presence: Presence
  readonly stats = { requests: 0, redirects: 0 }
  /** Those of a guest, once it has heard from the mesh. */
  rights: Rights | undefined
  readonly #environment: Environment
  readonly #life: Lifetime
  readonly #self: string | undefined
  readonly #roomForecast: RoomForecast
  readonly #windows: Windows
  /** The peers that are being asked for their layout, each once at a time. */
  readonly #locating = new Set<string>()
  readonly #attempts = new Set<InFlight>()
  /** Whether `#watchAttempts` runs. It does while there are any. */
  #isWatching = false
  /** The latest layout seen. The map may have newer pointers, from redirects. */
  #layout: Layout | undefined
  /** When it last asked around for a newer layout. */
  #locatedAt = -Infinity
  #refreshing: Promise<boolean> | undefined

  constructor(environment: Environment, life: Lifetime, self: string | undefined) {
    this.#environment = environment
    this.#life = life
    this.#self = self
    this.#roomForecast = new RoomForecast(environment.network)
    this.#windows = new Windows(life)
    this.tickets = new Tickets(randomId(environment.random))
    this.presence = new Presence(environment, life, {
      self,
      others: () => this.#others(),
      ask: id => this.catchUp(id, DISK_CALL_MS)
    })
  }

  retries(options: CallOptions): Retries {
    return new Retries(this.#environment.clock, options)
  }

  get layout(): Layout | undefined {
    return this.#layout
  }

  /** Whoever may know about the mesh. */
  get knownPeers(): string[] {
    const members = this.#layout?.members ?? []
    return [...members.map(member => member.id), ...this.#environment.network.seeds()]
  }

  /** Those who can tell that the mesh is in reach. A member goes by those that it takes for up. */
  #others(): string[] {
    if (this.#self === undefined) return this.knownPeers
    const up = this.#layout?.members.filter(({ health }) => health === 'up') ?? []
    return up.map(({ id }) => id).filter(id => id !== this.#self)
  }

  /** One of them: more often than not a voter, whose layout is never far behind. */
  anyPeer(): string | undefined {
    const { random } = this.#environment
    const layout = this.#layout
    const voters = layout?.voters.filter(id => isUp(layout, id)) ?? []
    const peers = voters.length > 0 && random() < 0.6 ? voters : this.knownPeers
    return peers.at(Math.floor(random() * peers.length))
  }

  /**
   * One attempt. Undefined means: look at the map again, and try anew. Throws once `retries` are
   * spent.
   */
  async ask<R extends UnsentRequest>(
    pointer: Pointer,
    request: R,
    retries: Retries
  ): Promise<Answer<R['type']> | undefined> {
    const { clock } = this.#environment
    // One more try with no time for its answer would turn a certain refusal into a doubt.
    const isRefusedWrite = 'ticket' in request && retries.failures > 0 && !retries.isUncertain
    let leftMs = retries.leftMs(this.#life.stopped, isRefusedWrite ? REPLY_MARGIN_MS / 2 : 0)
    if (this.presence.defersRequests) return this.presence.wait(retries).then(() => undefined)
    if (pointer.owner === '') return this.#backOff(pointer, retries)
    const slot = this.#windows.of(pointer, request)
    if (slot !== undefined && !slot.window.tryEnter(slot.weight)) {
      leftMs = await this.#awaitSlot(pointer, slot, retries)
      if (leftMs === 0) return undefined
    }
    const bytes = bytesOfRequest(request)
    const attemptMs = Math.min(leftMs, timeoutFor(bytes, retries.timeouts))
    const waitMs = Math.max(0, Math.min(OWNER_WAIT_MS, leftMs - REPLY_MARGIN_MS))
    const sentAt = momentOf(clock)
    this.stats.requests++
    // The spread goes last: on Node 20, a field added after one gives each object a shape of its
    // own, which slows all that reads it.
    const attempt = { waitMs, ...request }
    // An owner that has too many receipts of this client waits for the floor to rise.
    if ('ticket' in attempt) attempt.ticket = this.tickets.refreshed(attempt.ticket)
    // The network waits that long only for an owner that is heard, and that says so if it is stuck.
    const isPatient = retries.isPatient && bytes > BULK_BYTES
    const mostMs = isPatient ? MAX_MESSAGE_MS : Math.min(leftMs, MAX_MESSAGE_MS)
    const reply = await this.#send(pointer, attempt, sentAt.now, [attemptMs, mostMs])
    const isQueued = reply.type === 'busy' && reply.cause === 'queue'
    if (isQueued) retries.noteQueued()
    if (slot !== undefined && (isQueued || !REFUSALS.has(reply.type)))
      slot.window.servedAt = clock.now()
    const isAnswered = reply.type !== 'lost' && reply.type !== 'unsent'
    slot?.window.leave(slot.weight, isAnswered ? clock.now() - sentAt.now : undefined)
    switch (reply.type) {
      case 'moved':
      case 'busy':
        if (this.#learnFrom(reply, pointer, retries)) return undefined
        break
      case 'denied':
        if (reply.code === 'FORBIDDEN') await this.#refreshRights(pointer.owner)
        if (!retries.isUncertain) throw errorOf(reply)
        throw retries.unknownOutcome(`it was then refused with ${reply.code}`)
      case 'full': {
        const hasTime = leftMs >= OWNER_WAIT_MS + REPLY_MARGIN_MS
        const mayFit =
          hasTime && (await this.#roomForecast.mayCome(pointer.owner, reply.name, bytes))
        if (!mayFit) return reply as Answer<R['type']>
        retries.obstacle = `${reply.name} is full, and its keys are still being moved`
        break
      }
      case 'lost':
      case 'unknown':
      case 'unsent':
        if (reply.type !== 'unsent' && 'ticket' in request) retries.markUncertain(sentAt)
        if (clock.now() - sentAt.now >= attemptMs) retries.timeouts++
        retries.obstacle = `${this.#nameOf(pointer)} does not answer`
        break
      default:
        if (isPatient) retries.noteServed()
        return reply as Answer<R['type']>
    }
    return this.#backOff(pointer, retries)
  }

  /** True if the refusal tells enough for the next attempt to follow without a pause. */
  #learnFrom(refusal: Refusal, pointer: Pointer, retries: Retries): boolean {
    if (refusal.type === 'moved') {
      this.stats.redirects++
      if (refusal.revision !== this.rights?.revision) return false
      for (const contact of refusal.contacts) this.#environment.network.learn(contact)
      for (const news of refusal.pointers) this.map.learn(news)
      retries.obstacle = 'the keys keep moving'
      return refusal.pointers.some(news => news.version > pointer.version)
    }
    retries.obstacle = `${this.#nameOf(pointer)} ${OBSTACLES[refusal.cause ?? 'unknown']}`
    retries.blocked = refusal.blocked
    return refusal.blocked !== undefined
  }

  #nameOf(pointer: Pointer): string {
    return (this.#layout && memberOf(this.#layout, pointer.owner))?.name ?? 'the owner'
  }

  /**
   * Resolves inside the window, to the time that is left; or outside, to 0, if the map has changed.
   */
  async #awaitSlot(pointer: Pointer, { window, weight }: Slot, retries: Retries): Promise<number> {
    retries.obstacle = `earlier requests are still waiting for ${this.#nameOf(pointer)}`
    const moreMs = (): number => (this.#life.stopped ? 0 : retries.noteProgress(window.servedAt))
    if (!(await window.enter(weight, retries.leftMs(this.#life.stopped), moreMs))) return 0
    moreMs()
    let leftMs = 0
    try {
      if (this.map.at(pointer.low) !== pointer) return 0
      // A write that is sent too late to be answered would leave its caller in doubt.
      leftMs = retries.leftMs(this.#life.stopped, 2 * Math.min(window.answerMs, SLOW_ANSWER_MS))
      return leftMs
    } finally {
      if (leftMs === 0) window.leave(weight)
    }
  }

  #send(
    pointer: Pointer,
    request: ClientRequest,
    sentAt: number,
    [timeoutMs, mostMs]: [number, number]
  ): Promise<Reply<ClientRequest> | Silence> {
    return new Promise(resolve => {
      const isPoll =
        request.type === 'changes' && request.after !== null && request.until === undefined
      const attempt = { pointer, sentAt, isPoll, resolve }
      this.#attempts.add(attempt)
      void this.#environment.network
        .request(pointer.owner, request, timeoutMs, mostMs)
        .then(reply => {
          this.#attempts.delete(attempt)
          this.presence.note(pointer.owner, reply)
          resolve(reply)
        })
      if (!this.#isWatching) this.#life.spawn(this.#watchAttempts())
    })
  }

  /**
   * Sending a request again would only add to a slow owner's load, so it is given up early only if
   * the owner has been replaced.
   */
  async #watchAttempts(): Promise<void> {
    this.#isWatching = true
    while (this.#attempts.size > 0 && !this.#life.stopped) {
      await this.#life.sleep(2 * MAX_BACKOFF_MS)
      for (const { pointer, isPoll } of this.#overdue()) if (!isPoll) this.#askAround(pointer)
    }
    this.#isWatching = false
  }

  #overdue(): InFlight[] {
    const now = this.#environment.clock.now()
    return [...this.#attempts].filter(
      attempt => now - attempt.sentAt > OWNER_WAIT_MS + 2 * REPLY_MARGIN_MS
    )
  }

  #askAround(pointer: Pointer): void {
    const { clock } = this.#environment
    if (this.presence.defersRequests) return
    if (pointer.owner !== '' && clock.now() - this.#locatedAt < LOCATE_GAP_MS) return
    this.#locatedAt = clock.now()
    const ownPeerWillDo = pointer.owner === '' && this.#self !== undefined
    const anyone = (ownPeerWillDo ? undefined : this.anyPeer()) ?? []
    for (const id of [this.#self ?? [], pointer.copies, anyone].flat()) {
      this.#life.spawn(this.locate(id))
    }
  }

  /** Asks around for a newer layout, and waits a little for one that changes the pointer. */
  async #backOff(pointer: Pointer, retries: Retries): Promise<undefined> {
    this.#askAround(pointer)
    const longestMs = Math.min(MAX_BACKOFF_MS, 2 * 2 ** retries.failures++)
    const waitMs = longestMs * (0.5 + this.#environment.random() / 2)
    await this.#life.until(() => this.map.at(pointer.low).version > pointer.version, waitMs)
    return undefined
  }

  /** True once this client has a layout as new as that of the member `id`. */
  async catchUp(id: string, timeoutMs: number): Promise<boolean> {
    const known = this.#layout?.epoch ?? 0
    const reply = await this.#environment.network.request(id, { type: 'news', known }, timeoutMs)
    const layout = reply.type === 'news' ? applyDiff(this.#layout, reply.diff) : undefined
    if (layout !== undefined) this.learn(layout)
    this.presence.note(id, reply)
    return reply.type === 'news' || reply.type === 'done'
  }

  /** The same, once at a time. It gives up the requests whose owners have been replaced. */
  async locate(id: string, timeoutMs = CALL_MS): Promise<void> {
    if (this.#locating.has(id)) return
    this.#locating.add(id)
    await this.catchUp(id, timeoutMs)
    this.#locating.delete(id)
    for (const attempt of this.#overdue()) {
      const { owner } = attempt.pointer
      if (this.map.within(attempt.pointer).some(pointer => pointer.owner === owner)) continue
      this.#attempts.delete(attempt)
      attempt.resolve({ type: 'lost' })
    }
  }

  /** Asks a member whether the guest's rights have changed. Calls that overlap share one answer. */
  #refreshRights(id: string): Promise<boolean> {
    return (this.#refreshing ??= this.catchUp(id, CALL_MS).finally(() => {
      this.#refreshing = undefined
    }))
  }

  /** Whether a guest's rights, as last heard, leave out the key. */
  isForbidden(key: Bytes, access: Level): boolean {
    return this.rights?.has(key, access) === false
  }

  /** For a key that `isForbidden`. It rejects, unless a member says that the rights have grown. */
  async checkRights(key: Bytes, access: Level, options: CallOptions): Promise<void> {
    const retries = this.retries(options)
    // An answer that is already on its way may be older than the change.
    await this.#refreshing
    while (this.isForbidden(key, access) && !(await this.#refreshRights(this.anyPeer() ?? ''))) {
      if (this.presence.denial !== undefined) throw this.presence.denial
      await this.#life.sleep(retries.nextPauseMs())
      await this.presence.wait(retries)
    }
    const refusal = this.rights?.refusalOf(key, access)
    if (refusal !== undefined) throw refusal
  }

  learn(layout: Layout): void {
    const before = this.#layout
    const known = before?.epoch ?? 0
    if (layout.epoch <= known) return
    this.#layout = layout
    if (layout.guest !== undefined) {
      // A guest's pointers are true only of the keys that it could read when it got them.
      if (layout.guest.revision !== this.rights?.grant.revision) this.map.clear()
      this.rights = rightsOf(layout.guest)
    }
    for (const member of changedMembers(before, layout)) {
      this.#environment.network.learn(contactOf(member))
    }
    for (const span of layout.spans) if (isNewer(span, known)) this.map.learn(pointerOf(span))
    this.#life.changed()
  }

  /** Asks the owner that `target` names until there is an answer. */
  async insist<R extends UnsentRequest>(
    target: () => Pointer,
    request: R,
    options: CallOptions
  ): Promise<Answer<R['type']>> {
    const retries = this.retries(options)
    for (;;) {
      const answer = await this.ask(target(), request, retries)
      if (answer !== undefined) return answer
    }
  }
}
