import { EventEmitter } from 'node:events'
import type { Handler, Network, Silence } from '../../../core/runtime/network.js'
import {
  isClientRequest,
  parseReply,
  parseRequest,
  type Reply,
  type Request
} from '../../../model/protocol/messages.js'
import type { Process } from './process.js'
import { asRenamed, shakeHands } from './secrets.js'
import type { Uplink } from './uplink.js'
import type { World } from './world.js'

/** A peer's or a client's, as the network sees it. */
export interface Machine {
  name: string
  /** The member id; `''` for a client, and undefined for a peer until it has read its disk. */
  id?: string
  /** The latest that it has run. */
  process: Process
  handler?: Handler
  uplink?: Uplink
  /** It does not even refuse connections. */
  isUnplugged?: boolean
}

interface Message {
  from: Machine
  to: Machine
  request: Request
  reply?: Reply<Request>
}

/** Sees a message as it leaves. It may return `'drop'`, or a delay. */
type Meddler = (message: Message) => 'drop' | number | undefined
type Cut = (from: Machine, to: Machine) => boolean

interface Call {
  /** Whether all of it has gone as it would on a connection that works. */
  isIntact?: boolean
  answer: (reply: Reply<Request> | Silence) => void
}

const PING_MS = 1000
const REFUSALS = new Set(['moved', 'busy', 'full', 'denied'])

/**
 * The network between all processes. It emits each request as it is `asked`, and as it is `sent` if
 * its receiver runs; and each `request` as it arrives and each `reply` as it is given, as
 * `{ from, to, request, reply, arrivedAt }`.
 */
export class Wire<Peer extends Machine> extends EventEmitter {
  machines: Peer[] = []
  loss = 0
  doubling = 0
  /** The share of messages that are held up, for up to `lagMs`. */
  lagging = 0
  lagMs = 3000
  lastWriteArrivesAt = 0
  /** Whether messages are checked against their shapes, which is slow. */
  checksShapes = false
  onMessage: Meddler = () => undefined
  /** The same, for hazards, of which several may meddle at once. */
  meddlers = new Set<Meddler>()
  /** Each may say of a request after how many milliseconds it arrives once more. */
  echoes = new Set<(request: Request) => number | undefined>()
  readonly #world: World
  readonly #byId = new Map<string, Peer | undefined>()
  /** Each says whether messages from one machine to another are cut off. */
  cuts = new Set<Cut>()

  constructor(world: World) {
    super()
    this.setMaxListeners(0)
    this.#world = world
  }

  machineOf(id: string): Peer | undefined {
    if (this.#byId.get(id)?.id !== id)
      this.#byId.set(
        id,
        this.machines.find(it => it.id === id)
      )
    return this.#byId.get(id)
  }

  calm(): void {
    this.loss = this.doubling = this.lagging = 0
    for (const hooks of [this.cuts, this.meddlers, this.echoes]) hooks.clear()
  }

  /** Cuts the links for which `isCut(from, to)`, until the function returned is called. */
  cut(isCut: Cut): () => void {
    this.cuts.add(isCut)
    return () => this.cuts.delete(isCut)
  }

  #isCut(from: Machine, to: Machine): boolean {
    for (const isCut of this.cuts) if (isCut(from, to)) return true
    return false
  }

  /** True if the message goes as it would on a connection that works. */
  #carry(
    { from, to, process }: { from: Machine; to: Machine; process: Process },
    message: Pick<Message, 'request' | 'reply'>,
    arrive: () => void,
    delayMs?: number
  ): boolean {
    const { random } = this.#world
    const seen = { from, to, ...message }
    let fate = this.onMessage(seen) ?? delayMs
    for (const meddle of this.meddlers) fate = meddle(seen) ?? fate
    if (from === to) {
      process.after(0.01, arrive)
      return true
    }
    if (fate === 'drop' || random.chance(this.loss) || this.#isCut(from, to)) return false
    if (fate === undefined && random.chance(this.lagging)) fate = random() ** 3 * this.lagMs
    const linkMs = from.uplink?.send(message.reply ?? message.request) ?? 0
    const { at } = process.after(linkMs + (fate ?? random.between(0.1, 1.5)), arrive)
    if (message.reply === undefined && 'ticket' in message.request)
      this.lastWriteArrivesAt = Math.max(this.lastWriteArrivesAt, at)
    return fate === undefined
  }

  /** The `Network` of the process that `machine` is running now. */
  attach(machine: Machine): Network {
    const { process, id: from = '' } = machine
    // As in the handshake, a peer also learns where its callers are.
    const known = (process.known = new Set([from]))
    const find = (to: string): Peer | undefined => {
      if (to.startsWith('seed:')) return this.machines.find(other => other.name === to.slice(5))
      return known.has(to) ? this.machineOf(to) : undefined
    }
    machine.handler = undefined
    return {
      learn: contact => {
        known.add(contact.id)
      },
      seeds: () =>
        this.machines.filter(other => other !== machine).map(other => `seed:${other.name}`),
      addresses: () => (from === '' ? [] : [`/memory/${machine.name}`]),
      sentBytes: () => machine.uplink?.sentBytes ?? 0,
      serve: handler => {
        machine.handler = handler
      },
      request: <R extends Request>(to: string, request: R, timeoutMs: number, mostMs = timeoutMs) =>
        new Promise<Reply<R> | Silence>(resolve => {
          if (!process.alive) return
          this.emit('asked', request, machine)
          const target = find(to)
          if (target === undefined || (!target.process.alive && target.isUnplugged !== true))
            return process.after(0.3, () => resolve({ type: 'unsent' }))
          const callee = target.process
          const call: Call = {
            isIntact: true,
            answer: reply => {
              cancel()
              resolve(reply as Reply<R> | Silence)
            }
          }
          const isHeard = () =>
            callee.alive &&
            !callee.isPaused &&
            !this.#isCut(machine, target) &&
            !this.#isCut(target, machine)
          let leftMs = mostMs - timeoutMs
          const onTimeout = (): void => {
            if (leftMs <= 0 || !call.isIntact || !isHeard()) return resolve({ type: 'lost' })
            cancel = process.clock.after(Math.min(leftMs, PING_MS), onTimeout)
            leftMs -= PING_MS
          }
          let cancel = process.clock.after(timeoutMs, onTimeout)
          if (callee.alive) this.#exchange(machine, target, request, call)
        })
    }
  }

  /** A request that was sent long ago arrives once more, and nobody waits for its answer. */
  repeat({ from, to, request }: Message): void {
    if (to.process.alive) this.#exchange(from, to, request, { answer() {} })
  }

  #exchange(source: Machine, target: Machine, given: Request, call: Call): void {
    // Audits compare requests with what is stored.
    const request = asRenamed(given, source.process.pass)
    const { process: caller, id: from = '' } = source
    const { process: callee } = target
    this.emit('sent', request)
    let echoMs: number | undefined
    for (const echo of this.echoes) echoMs ??= echo(request)
    const isDoubled =
      source !== target && (echoMs !== undefined || this.#world.random.chance(this.doubling))
    if (this.checksShapes) parseRequest(given)
    const arrive = () => {
      if (target.handler === undefined) return void (call.isIntact = false)
      const refusal = source === target ? undefined : shakeHands(caller, callee)
      // A refusal of one arrival says nothing of the other.
      if (refusal !== undefined) return isDoubled || caller.after(0.5, () => call.answer(refusal()))
      callee.known.add(from)
      const arrivedAt = this.#world.now
      this.emit('request', { from: source, to: target, request })
      this.#world.spawn(
        target
          .handler(given, { member: from, peerId: source.name, guest: caller.pass })
          .then(reply => {
            if (this.checksShapes) parseReply(request.type, reply)
            if (callee.alive)
              this.emit('reply', { from: target, to: source, request, reply, arrivedAt })
            // A refusal of one arrival says nothing of the other.
            if (
              !callee.alive ||
              (isDoubled && isClientRequest(request) && REFUSALS.has(reply.type))
            )
              return
            const back = { from: target, to: source, process: caller }
            if (!this.#carry(back, { request, reply }, () => call.answer(reply)))
              call.isIntact = false
          })
      )
    }
    const out = { from: source, to: target, process: callee }
    call.isIntact = this.#carry(out, { request }, arrive) && !isDoubled
    if (isDoubled) this.#carry(out, { request }, arrive, echoMs)
  }
}
