// The peers and clients of a simulation, as its test and its faults handle them.
import type { CallOptions, ConnectOptions, Mesh } from '../../../api.js'
import { invalid, RangemeshError } from '../../../errors.js'
import { withTraits } from '../../../model/layout/traits.js'
import { checkOptions, PEER_RULES, type Rules } from '../../../node/options.js'
import { checkDegradation, type Degradation, describeDegradation } from '../degradation.js'
import type { SimulatedClient, SimulatedPeer, SimulatedPeerOptions } from './api.js'
import { SYNC_MS } from './disk.js'
import type { ClientOnMachine, PeerMachine } from './mesh.js'
import type { Stage } from './stage.js'
import { Uplink } from './uplink.js'
import type { Machine } from './wire.js'

const { capacity, zone, transient, weight } = PEER_RULES
export const MACHINE_RULES: Rules = { capacity, zone, transient, weight }

/** Longer than any fault: a test is not about how it gets its clients. */
const CONNECT_MS = 60_000

/** Whether it runs, whether it is paused, and how fast it is. */
export type Aspect = 'life' | 'pause' | 'speed'

export abstract class Participant {
  abstract readonly machine: Machine
  /** How often each was changed. A fault repairs only what nobody has changed since. */
  readonly changes: Record<Aspect, number> = { life: 0, pause: 0, speed: 0 }
  isDegraded = false
  readonly stage: Stage

  constructor(stage: Stage) {
    this.stage = stage
  }

  get name(): string {
    return this.machine.name
  }

  get running(): boolean {
    return this.machine.process.alive
  }

  get isUnharmed(): boolean {
    return this.running && !this.machine.process.isPaused && !this.isDegraded
  }

  abstract stop(): Promise<void>
  abstract restart(): Promise<void>

  kill(): Promise<void> {
    return this.act('life', 'kill', () => this.stage.mesh.crash(this.machine))
  }

  async pause(): Promise<void> {
    if (this.running) await this.act('pause', 'pause', () => this.machine.process.freeze())
  }

  async resume(): Promise<void> {
    const { process } = this.machine
    if (process.alive && process.isPaused) await this.act('pause', 'resume', () => process.thaw())
  }

  async degrade(degradation: Degradation): Promise<void> {
    checkDegradation(degradation, { hasDisk: 'disk' in this.machine })
    if (!this.running) return
    await this.act('speed', describeDegradation(degradation), () => this.slow(degradation))
  }

  protected slow({ diskMs, linkMs, bytesPerSecond }: Degradation): void {
    const isLinkSlow = (linkMs ?? bytesPerSecond) !== undefined
    this.isDegraded = isLinkSlow || diskMs !== undefined
    this.machine.uplink = isLinkSlow
      ? new Uplink(this.stage.mesh.world, { delayMs: linkMs, bytesPerSecond })
      : undefined
  }

  protected async act(
    aspect: Aspect,
    what: string,
    change: () => void | Promise<void>
  ): Promise<void> {
    this.changes[aspect]++
    this.stage.note(this.name, what)
    await change()
  }
}

export class PeerParticipant extends Participant implements SimulatedPeer {
  readonly machine: PeerMachine
  #isLeaving = false

  constructor(stage: Stage, machine: PeerMachine) {
    super(stage)
    this.machine = machine
    machine.mayFail = true
  }

  override get isUnharmed(): boolean {
    return super.isUnharmed && this.machine.core !== undefined && !this.#isLeaving
  }

  stop(): Promise<void> {
    return this.act('life', 'stop', () => this.#close())
  }

  async restart(options: Omit<SimulatedPeerOptions, 'name'> = {}): Promise<void> {
    checkOptions(options, 'restart()', MACHINE_RULES)
    const { machine } = this
    if (machine.hasLeft) throw invalid(`${this.name} has left the mesh. Add another peer.`)
    await this.act('life', 'restart', async () => {
      const { life } = this.changes
      await this.#close()
      if (this.changes.life !== life) return
      machine.capacity = options.capacity ?? machine.capacity
      const last = machine.traits ?? {}
      const { zone = last.zone, transient = last.transient, weight = last.weight } = options
      machine.traits = withTraits({}, { zone, transient, weight })
      // As in a cluster, it is given the present invite.
      if (!machine.disk.secrets?.includes(this.stage.mesh.secret)) machine.disk.secrets = undefined
      this.slow({})
      await this.stage.mesh.start(machine)
    })
  }

  async leave(): Promise<void> {
    const { machine } = this
    if (machine.hasLeft) return
    this.#isLeaving = true
    try {
      // A fault may have struck it just now, which the caller cannot know.
      await this.resume()
      if (machine.core === undefined) await this.restart()
      await this.act('life', 'leave', () =>
        Promise.race([machine.core?.leave(), machine.process.ended])
      )
      if (this.running) await machine.process.ended
    } finally {
      this.#isLeaving = false
    }
    if (!machine.hasLeft) throw endedDuring(this.name, 'leave()')
  }

  protected override slow(degradation: Degradation): void {
    super.slow(degradation)
    const { diskMs = 0 } = degradation
    const { disk } = this.machine
    disk.isHung = diskMs === Infinity
    disk.syncMs = SYNC_MS + (disk.isHung ? 0 : diskMs)
  }

  async #close(): Promise<void> {
    if (!this.running) return
    this.machine.process.thaw()
    this.slow({})
    await this.stage.mesh.stop(this.machine)
  }
}

export class ClientParticipant extends Participant implements SimulatedClient {
  readonly #open: () => ClientOnMachine
  #current: ClientOnMachine
  #isLazy = false

  constructor(stage: Stage, open: () => ClientOnMachine) {
    super(stage)
    this.#open = open
    this.#current = open()
  }

  get machine(): Machine {
    return this.#current.machine
  }

  get handle(): Mesh {
    return this.#current.db
  }

  async connect({ lazy = false, signal, timeout = CONNECT_MS }: ConnectOptions): Promise<void> {
    const { client } = this.#current
    this.#isLazy = lazy
    signal?.throwIfAborted()
    if (lazy) client.router.presence.keep()
    else await client.connect({ signal, timeout })
  }

  async call<T, Args extends unknown[]>(
    run: (handle: Mesh, ...args: Args) => T | Promise<T>,
    ...args: Args
  ): Promise<T> {
    if (typeof run !== 'function') {
      throw invalid('In a simulation, call() takes the function itself, such as call(app.send).')
    }
    const { db, machine } = this.#current
    const { process } = machine
    const work = async (): Promise<T> => {
      await new Promise<void>(resolve => process.take(resolve))
      return run(db, ...args)
    }
    const end = process.ended.then(() => Promise.reject(endedDuring(this.name, 'call()')))
    return Promise.race([end, work()])
  }

  // Bound, so that an application can be handed it.
  readonly sleep = (ms: number, options?: CallOptions): Promise<void> =>
    this.stage.sleep(ms, options, this.machine.process)

  stop(): Promise<void> {
    return this.act('life', 'stop', () => this.#close())
  }

  restart(): Promise<void> {
    return this.act('life', 'restart', async () => {
      await this.#close()
      this.isDegraded = false
      this.#current = this.#open()
      await Promise.race([this.connect({ lazy: this.#isLazy }), this.machine.process.ended])
    })
  }

  async #close(): Promise<void> {
    const { db, machine } = this.#current
    if (!machine.process.alive) return
    machine.process.thaw()
    await Promise.race([db.close(), machine.process.ended])
    this.stage.mesh.crash(machine)
  }
}

function endedDuring(name: string, call: string): RangemeshError {
  return new RangemeshError('CLOSED', `${name} ended before ${call} did. Restart it first.`)
}
