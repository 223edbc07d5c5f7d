import { EventEmitter } from 'node:events'
import { isClientRequest, parseReply, parseRequest } from '../../dist/model/protocol/messages.js'
import { asRenamed, shakeHands } from './secrets.js'

const PING_MS = 1000
const REFUSALS = new Set(['moved', 'busy', 'full', 'denied'])

/**
 * The network between all processes. A machine is `{ name, id, process, handler, uplink }`. It
 * emits each request as it is `asked`, and as it is `sent` if its receiver runs; and each `request`
 * as it arrives and each `reply` as it is given, as `{ from, to, request, reply, arrivedAt }`.
 */
export class Wire extends EventEmitter {
  machines = []
  loss = 0
  doubling = 0
  /** The share of messages that are held up, for up to `lagMs`. */
  lagging = 0
  lagMs = 3000
  lastWriteArrivesAt = 0
  /** Whether messages are checked against their shapes, which is slow. */
  checksShapes = false
  /**
   * Sees each message as it leaves: `({ from, to, request, reply })`. It may return `'drop'`, or a
   * delay.
   */
  onMessage = () => {}
  /** The same, for hazards, of which several may meddle at once. */
  meddlers = new Set()
  /** Each may say of a request after how many milliseconds it arrives once more. */
  echoes = new Set()
  #world
  #byId = new Map()
  /** Each says whether messages from one machine to another are cut off. */
  cuts = new Set()

  constructor(world) {
    super()
    this.setMaxListeners(0)
    this.#world = world
  }

  machineOf(id) {
    if (this.#byId.get(id)?.id !== id)
      this.#byId.set(
        id,
        this.machines.find(it => it.id === id)
      )
    return this.#byId.get(id)
  }

  calm() {
    this.loss = this.doubling = this.lagging = 0
    for (const hooks of [this.cuts, this.meddlers, this.echoes]) hooks.clear()
  }

  /** Cuts the links for which `isCut(from, to)`, until the function returned is called. */
  cut(isCut) {
    this.cuts.add(isCut)
    return () => this.cuts.delete(isCut)
  }

  #isCut(from, to) {
    for (const isCut of this.cuts) if (isCut(from, to)) return true
    return false
  }

  /** True if the message goes as it would on a connection that works. */
  #carry({ from, to, process }, message, arrive, delayMs) {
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
  attach(machine) {
    const { process, id: from } = machine
    // As in the handshake, a peer also learns where its callers are.
    const known = (process.known = new Set([from]))
    const find = to => {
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
      request: (to, request, timeoutMs, mostMs = timeoutMs) =>
        new Promise(resolve => {
          if (!process.alive) return
          this.emit('asked', request)
          const target = find(to)
          if (target?.process?.alive !== true && target?.isUnplugged !== true)
            return process.after(0.3, () => resolve({ type: 'unsent' }))
          const callee = target.process
          const call = { isIntact: true }
          const isHeard = () =>
            callee.alive &&
            !callee.isPaused &&
            !this.#isCut(machine, target) &&
            !this.#isCut(target, machine)
          let leftMs = mostMs - timeoutMs
          const onTimeout = () => {
            if (leftMs <= 0 || !call.isIntact || !isHeard()) return resolve({ type: 'lost' })
            cancel = process.clock.after(Math.min(leftMs, PING_MS), onTimeout)
            leftMs -= PING_MS
          }
          let cancel = process.clock.after(timeoutMs, onTimeout)
          call.answer = reply => {
            cancel()
            resolve(reply)
          }
          if (callee.alive) this.#exchange(machine, target, request, call)
        })
    }
  }

  /** A request that was sent long ago arrives once more, and nobody waits for its answer. */
  repeat({ from, to, request }) {
    if (to.process.alive) this.#exchange(from, to, request, { answer() {} })
  }

  #exchange(source, target, given, call) {
    // Audits compare requests with what is stored.
    const request = asRenamed(given, source.process.pass)
    const { process: caller, id: from } = source
    const { process: callee } = target
    this.emit('sent', request)
    let echoMs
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
