// Whether a handle is in touch with the mesh. Nothing runs here until someone wants to know. From
// then on it listens for answers, and asks for one when there has been none for a while. While it
// is offline, it alone calls the members, ever more seldom, and the client's requests wait for it.
import type { RangemeshError } from '../../errors.js'
import { CALL_MS, DEFAULT_TIMEOUT_MS, PRESENCE, ROLL_CALL_MS } from '../../limits.js'
import { errorOf } from '../../model/protocol/exchange.js'
import type { Reply, Request } from '../../model/protocol/messages.js'
import type { Environment } from '../runtime/environment.js'
import type { Lifetime } from '../runtime/lifetime.js'
import type { Silence } from '../runtime/network.js'
import { Signal } from '../runtime/signal.js'
import type { Retries } from './retries.js'

type State = 'online' | 'offline'

interface Parts {
  /** The member that the client is part of. Its answers say nothing of the others. */
  self: string | undefined
  /** Those to ask. A member that is alone has none. */
  others: () => string[]
  /** Its outcome comes through `note`. */
  ask: (id: string) => Promise<unknown>
}

export class Presence {
  /** Sends `state`, or `refusal` if only that has changed. */
  readonly events = new EventTarget()
  readonly #environment: Environment
  readonly #life: Lifetime
  readonly #parts: Parts
  readonly #changed: Signal
  #state: State
  #isKept = false
  #heard = { at: -Infinity, from: '' }
  /** There is a reason to ask before the time. */
  #isUrged = false
  /** How many have been asked, so that the next search starts with others. */
  #turn = 0
  #refusal: RangemeshError | undefined
  /** A refusal of the invite that the network takes to be final. */
  #denial: RangemeshError | undefined

  constructor(environment: Environment, life: Lifetime, parts: Parts) {
    this.#environment = environment
    this.#life = life
    this.#parts = parts
    this.#changed = new Signal(life)
    this.#state = parts.self === undefined ? 'offline' : 'online'
  }

  get state(): State {
    return this.#life.stopped ? 'offline' : this.#state
  }

  /** Why the mesh has turned this client away, if that is why it is offline. */
  get refusal(): RangemeshError | undefined {
    return this.#refusal
  }

  /** The last answer, if it refused the invite. */
  get denial(): RangemeshError | undefined {
    return this.#denial
  }

  /** Whether requests have to `wait`. A member can always ask itself. */
  get defersRequests(): boolean {
    return this.#state === 'offline' && this.#isKept && this.#parts.self === undefined
  }

  /** Keeps `state` true from now on. */
  keep(): this {
    if (this.#isKept) return this
    this.#isKept = true
    this.#life.spawn(this.#run())
    return this
  }

  /** The network has changed, or a caller is waiting. */
  urge(): void {
    this.#isUrged = true
    this.#changed.fire()
  }

  /** Takes the outcome of each request. */
  note(from: string, reply: Reply<Request> | Silence): void {
    if (from === this.#parts.self || this.#life.stopped) return
    const now = this.#environment.clock.now()
    if (reply.type === 'denied' && ['UNAUTHORIZED', 'INCOMPATIBLE'].includes(reply.code)) {
      this.#denial = errorOf(reply)
      if (this.#state === 'online') this.urge()
    } else if (reply.type !== 'lost' && reply.type !== 'unsent') {
      this.#heard = { at: now, from }
      this.#denial = undefined
      this.#set('online')
    } else if (this.#isKept && this.#state === 'online' && now - this.#heard.at > CALL_MS) {
      this.urge()
    }
  }

  /** Waits a while for the mesh. Throws once `retries` are spent, or the mesh has refused. */
  async wait(retries: Retries): Promise<void> {
    retries.obstacle = 'this client is offline, since no member of the mesh answers'
    const leftMs = retries.leftMs(this.#life.stopped)
    const refusal = this.#refusal
    // Another mesh may have the address for now, or a member may have missed a change of secret.
    const hasBeenIn = this.#heard.at > -Infinity
    const mayPass = this.#denial === undefined && (hasBeenIn || refusal?.code === 'WRONG_MESH')
    const waitsOn = retries.isUncertain || (mayPass && leftMs === Infinity)
    if (refusal !== undefined && !waitsOn) throw refusal
    // What can wait for long, as a watch does, must not make many clients call a mesh that is down.
    const isShortOfTime = leftMs <= DEFAULT_TIMEOUT_MS
    if (isShortOfTime) this.urge()
    const waitMs = isShortOfTime ? PRESENCE.urgedMs : leftMs - DEFAULT_TIMEOUT_MS
    const isOver = (): boolean => this.#state === 'online' || this.#refusal !== refusal
    await this.#life.until(isOver, Math.min(leftMs, waitMs, PRESENCE.mostPauseMs), this.#changed)
  }

  #set(state: State, refusal?: RangemeshError): void {
    if (state === this.#state && refusal?.code === this.#refusal?.code) return
    const isNew = state !== this.#state
    this.#state = state
    this.#refusal = refusal
    this.#changed.fire()
    const event = new CustomEvent(isNew ? 'state' : 'refusal', { detail: { state } })
    // A listener may call the client, which is in the middle of a request.
    queueMicrotask(() => this.events.dispatchEvent(event))
  }

  async #run(): Promise<void> {
    const { clock, random, network } = this.#environment
    const life = this.#life
    const spread = (ms: number): number => ms * (0.5 + random())
    const quietMs = spread(PRESENCE.quietMs)
    for (let failures = 0; !life.stopped;) {
      if (this.#state === 'online') {
        failures = 0
        const leftMs = (): number => this.#heard.at + quietMs - clock.now()
        await life.until(() => this.#isUrged, leftMs(), this.#changed)
        if (!this.#isUrged && leftMs() > 0) continue
      }
      const isFound = await this.#search()
      this.#isUrged = false
      if (isFound) continue
      const refusal = network.takeRefusal?.()
      this.#set('offline', this.#denial ?? refusal)
      // Clients that lost the mesh together must not come back together.
      const pauseMs = spread(
        Math.min(PRESENCE.mostPauseMs, PRESENCE.firstPauseMs * 2 ** failures++)
      )
      const leastMs = Math.min(pauseMs, spread(PRESENCE.urgedMs))
      const isOnline = (): boolean => this.#state === 'online'
      await life.until(isOnline, leastMs, this.#changed)
      await life.until(() => isOnline() || this.#isUrged, pauseMs - leastMs, this.#changed)
    }
    this.#set('offline')
  }

  /** Asks a few members, one after another, since each connection costs a handshake. */
  async #search(): Promise<boolean> {
    const { self, others, ask } = this.#parts
    const before = this.#heard
    const isFound = (): boolean => this.#heard !== before
    if (self !== undefined) await ask(self)
    const all = others()
    if (self !== undefined && all.length === 0) this.note('', { type: 'done' })
    const inTurn = all.map((_, i) => all[(this.#turn + i) % all.length])
    const likeliest = all.includes(before.from) ? [before.from] : []
    let waiting = 0
    const isOver = (): boolean => isFound() || waiting === 0
    for (const id of [...new Set([...likeliest, ...inTurn])].slice(0, PRESENCE.asked)) {
      if (isFound() || this.#life.stopped) break
      if (id !== before.from) this.#turn++
      waiting++
      void ask(id).then(() => {
        waiting--
        this.#changed.fire()
      })
      await this.#life.until(isOver, ROLL_CALL_MS, this.#changed)
    }
    await this.#life.until(isOver, Infinity, this.#changed)
    return isFound()
  }
}
