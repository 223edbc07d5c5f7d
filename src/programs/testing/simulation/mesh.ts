import assert from 'node:assert/strict'
import { EventEmitter } from 'node:events'
import type { Mesh, Settings } from '../../../api.js'
import { Client } from '../../../core/client/client.js'
import { createHandle } from '../../../core/client/handle.js'
import { FailureDetector } from '../../../core/peer/failure-detector.js'
import { openIdentity } from '../../../core/peer/identity.js'
import { PeerCore, type PeerCoreInit } from '../../../core/peer/peer.js'
import type { Branch } from '../../../core/runtime/branches.js'
import type { Clock } from '../../../core/runtime/clock.js'
import type { Environment } from '../../../core/runtime/environment.js'
import type { RangemeshError } from '../../../errors.js'
import { flawOf } from '../../../model/layout/invariants.js'
import { holdersOf, type Layout, nameOf, spansWithin } from '../../../model/layout/layout.js'
import { Disk } from './disk.js'
import { Process } from './process.js'
import { FIRST_SECRET, idOfSecret, issuerOf, keyringOfClient, keyringOfPeer } from './secrets.js'
import { type Machine, Wire } from './wire.js'
import { World } from './world.js'

export interface MachineOptions extends Pick<PeerCoreInit, 'capacity' | 'traits'> {
  name?: string
  /** For the mesh, if this machine founds it. */
  settings?: Partial<Settings>
}

export interface PeerMachine extends Machine, Pick<PeerCoreInit, 'capacity' | 'traits'> {
  disk: Disk
  /** Set while its peer runs as a member. */
  core?: PeerCore
  detector?: FailureDetector
  /** The latest that its peer has adopted. */
  layout?: Layout
  /** Why its peer has stopped itself. Unless it `mayFail`, that ends the run. */
  failure?: RangemeshError
  mayFail?: boolean
  hasLeft?: boolean
  onEnd?: () => void
}

export interface ClientOnMachine {
  db: Mesh
  machine: Machine
  client: Client
}

/**
 * The real core on simulated machines. Every layout that any peer adopts is checked as it goes. It
 * emits each new `layout`, each record that a machine has `synced` and entry that it has `stored`,
 * each line of its `log`, and each machine that has `opened` its disk, `started`, `woke` from a
 * pause, `reached` a rare branch, `stopped` by itself, or was `leftOut` of a rotation.
 */
export class SimulatedMesh extends EventEmitter {
  readonly world: World
  readonly wire: Wire<PeerMachine>
  /** The latest layout that any peer has adopted. */
  layout: Layout | undefined
  readonly reached = new Map<Branch, number>()
  drift = 0
  /** If set, work that is done in steps takes a step for so few keys. */
  stepKeys: number | undefined
  /** If set, the memory that a peer's callers share. */
  callerMemoryBytes: number | undefined
  /** Off for large meshes: comparing each peer's layouts would take longer than the run. */
  comparesLayouts = true
  /** See `Disk`. */
  shortPages = true
  /** Every secret that has been made. */
  readonly secrets = [FIRST_SECRET]
  trace: ((line: string) => void) | undefined
  newDetector = (clock: Clock): FailureDetector => new FailureDetector(clock)
  readonly #layouts = new Map<number, Layout>()
  #count = 0

  constructor(seed: number) {
    super()
    this.world = new World(seed)
    this.wire = new Wire(this.world)
  }

  /** The machines of the peers, running or not. */
  get machines(): PeerMachine[] {
    return this.wire.machines
  }

  get running(): PeerMachine[] {
    return this.machines.filter(machine => machine.core !== undefined && machine.process.alive)
  }

  machineOf(id: string): PeerMachine | undefined {
    return this.wire.machineOf(id)
  }

  /** The one in the mesh's full invite. */
  get secret(): string {
    return this.secrets.find(it => idOfSecret(it) === this.layout?.access?.secret) ?? FIRST_SECRET
  }

  get invite(): string {
    return JSON.stringify({ secret: this.secret })
  }

  layoutAt(epoch: number): Layout | undefined {
    return this.#layouts.get(epoch)
  }

  log(line: string): void {
    this.trace?.(`${this.world.now.toFixed(1).padStart(9)} ${line}`)
  }

  #environment(machine: Machine): Environment {
    const reached = (branch: Branch): void => {
      this.log(`${machine.name}: ${branch}`)
      this.reached.set(branch, (this.reached.get(branch) ?? 0) + 1)
      this.#announce('reached', machine, branch)
    }
    return {
      clock: machine.process.clock,
      random: this.world.random,
      network: this.wire.attach(machine),
      reached,
      stepKeys: this.stepKeys
    }
  }

  /** Founds a mesh of `peers` machines, with these settings. */
  async form(peers: number, settings = {}, options: MachineOptions = {}): Promise<void> {
    for (let i = 0; i < peers; i++) await this.add({ settings, ...options })
  }

  async add({ settings, name, capacity, traits }: MachineOptions = {}): Promise<PeerMachine> {
    const disk = Object.assign(new Disk(this.world), { shortPages: this.shortPages })
    // `start` gives it its process at once.
    const machine = { name: name ?? `p${this.#count++}`, disk, capacity, traits } as PeerMachine
    this.machines.push(machine)
    await this.start(machine, settings)
    return machine
  }

  /** Starts the machine's peer from its disk. It resolves once that is a member, or has stopped. */
  async start(machine: PeerMachine, settings?: Partial<Settings>): Promise<void> {
    const process = (machine.process = new Process(this.world, this.drift))
    Object.assign(machine, {
      core: undefined,
      handler: undefined,
      failure: undefined,
      isUnplugged: false
    })
    const keyring = (process.keyring = keyringOfPeer(machine, this.secret))
    machine.detector = this.newDetector(process.clock)
    machine.disk.onSynced = (name, text) => this.#announce('synced', machine, name, text)
    machine.disk.onStored = (key, value) => this.#announce('stored', machine, key, value)
    process.onWake = () => this.#announce('woke', machine)
    const stopped = (news: Pick<PeerMachine, 'failure' | 'hasLeft'>): void => {
      this.crash(machine)
      Object.assign(machine, news)
      this.log(`${machine.name} stopped: ${news.failure?.message ?? 'it has left'}`)
      this.#announce('stopped', machine)
    }
    const open = async (): Promise<void> => {
      const store = machine.disk.open(process)
      const identity = await openIdentity(store, this.world.random, `key-of-${machine.name}`)
      machine.id = identity.id
      machine.layout = identity.layout && this.#check(identity.layout)
      this.#announce('opened', machine)
      const core = await PeerCore.open({
        ...this.#environment(machine),
        store,
        identity,
        keyring,
        capacity: machine.capacity,
        traits: machine.traits,
        callerMemoryBytes: this.callerMemoryBytes,
        detector: machine.detector,
        log: line => this.emit('log', machine, line),
        onContacts: () => {},
        onLayout: layout => {
          if (process.alive) machine.layout = this.#check(layout)
        },
        onRemoved: () => stopped({ hasLeft: true }),
        onFailure: failure => {
          if (failure.code === 'UNAUTHORIZED' && this.listenerCount('leftOut') > 0) {
            stopped({ failure })
            return this.#announce('leftOut', machine)
          }
          if (!machine.mayFail && machine.disk.brokenFor !== process) this.world.fail(failure)
          stopped({ failure })
        }
      })
      if (identity.joined) core.resume()
      else if (this.layout === undefined) await core.found({ name: machine.name, settings })
      else await core.join({ name: machine.name }, { timeout: 600_000 })
      if (!process.alive) return
      machine.core = core
      this.#announce('started', machine)
    }
    await Promise.race([
      open().catch((error: unknown) => {
        if (process.alive) throw error
      }),
      process.ended
    ])
  }

  /** `unplugged`, the machine does not even refuse connections. */
  crash(machine: Machine & Partial<PeerMachine>, { unplugged = false } = {}): void {
    if (!machine.process.alive) return
    machine.process.end()
    machine.isUnplugged = unplugged
    machine.core = undefined
    machine.disk?.crash()
    machine.onEnd?.()
  }

  async stop(machine: PeerMachine): Promise<void> {
    const { process } = machine
    const closed = machine.core?.close({ leave: false })
    machine.core = undefined
    await Promise.race([closed, this.world.sleep(10_000)])
    await this.world.sleep(1)
    if (machine.process === process) this.crash(machine)
  }

  /** A client on a machine of its own. */
  client(invite = this.invite, name = `c${this.#count++}`): ClientOnMachine {
    const { secret, grant } = JSON.parse(invite) as { secret: string; grant?: string }
    const machine = { name, id: '', process: new Process(this.world, this.drift) }
    const client = new Client(this.#environment(machine))
    const keyring = grant === undefined ? keyringOfClient(secret) : undefined
    const pass = grant === undefined ? undefined : { secret, grant, bearer: machine.name }
    Object.assign(machine.process, { keyring, pass, isClient: true })
    const issuer = keyring && issuerOf(this.secrets, keyring)
    const db = createHandle(client, () => Promise.resolve(client.close()), undefined, issuer)
    this.emit('client', machine)
    return { db, machine, client }
  }

  /** What a listener throws ends the run, and must not pass for an error of the peer's disk. */
  #announce(event: string, ...news: unknown[]): void {
    try {
      this.emit(event, ...news)
    } catch (error) {
      this.world.fail(error)
    }
  }

  /** Returns the layout. */
  #check(layout: Layout): Layout {
    const { epoch } = layout
    const known = this.#layouts.get(epoch)
    const last = this.layout
    try {
      if (known !== undefined) {
        assert.deepEqual(layout, known, `There are two layouts for epoch ${epoch}`)
        return layout
      }
      if (this.comparesLayouts) this.#layouts.set(epoch, layout)
      if (last !== undefined && epoch <= last.epoch) return layout
      assert.equal(flawOf(layout), undefined)
      for (const span of layout.spans) {
        const olds = last === undefined ? [] : spansWithin(last, span)
        assert.ok(
          olds.every(old => old.version <= span.version),
          'A version went down'
        )
      }
      this.layout = layout
      if (this.trace !== undefined) this.log(describe(layout))
      this.emit('layout', layout)
    } catch (error) {
      this.world.fail(error)
    }
    return layout
  }
}

function describe(layout: Layout): string {
  const names = (...ids: string[]): string => ids.map(id => nameOf(layout, id)).join()
  const members = layout.members.map(({ id, name, health, stage }) => {
    const states = [health, stage].filter(state => state !== 'up' && state !== 'member')
    return [name + (layout.voters.includes(id) ? '*' : ''), ...states].join(':')
  })
  const spans = layout.spans.map(span => {
    const home = span.home === span.owner ? '' : ` home ${names(span.home)}`
    const away = span.away.length === 0 ? '' : ` away ${names(...span.away)}`
    return `[${JSON.stringify(span.low)} v${span.version} ${names(...holdersOf(span))}${home}${away}]`
  })
  return `epoch ${layout.epoch}: ${members.join(' ')} ${spans.join(' ')}`
}
