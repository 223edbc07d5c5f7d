import type { Settings } from '../../../api.js'
import { type LayerHost, setLayerHost } from '../../../core/client/layer-host.js'
import { invalid } from '../../../errors.js'
import { withTraits } from '../../../model/layout/traits.js'
import {
  checkOptions,
  CONNECT_RULES,
  PEER_RULES,
  type Rules,
  settingsIn
} from '../../../node/options.js'
import { describePartition } from '../timeline.js'
import type {
  SimulatedClientOptions,
  SimulatedPeerOptions,
  SimulatedWorld,
  SimulationOptions
} from './api.js'
import { RandomFaults } from './faults.js'
import type { PeerMachine } from './mesh.js'
import {
  ClientParticipant,
  MACHINE_RULES,
  type Participant,
  PeerParticipant
} from './participants.js'
import type { Stage } from './stage.js'
import type { Machine } from './wire.js'

const { name } = PEER_RULES
const CLIENT_RULES: Rules = {
  invite: [
    'an invite that was made in this simulation',
    value =>
      typeof value === 'string' && /^\{"secret":"[^"\\]*"(,"grant":"[^"\\]*")?\}$/.test(value)
  ],
  name,
  ...CONNECT_RULES
}

function refuseTables(): never {
  throw invalid('Tables do not run in a simulation, whose wire has no streams. Use startCluster().')
}
const NO_TABLES: LayerHost = {
  placement: refuseTables,
  channels: { open: refuseTables, accept: refuseTables },
  borrowSnapshot: refuseTables
}

/** Forms the mesh, and resolves to what the test is given. */
export async function openWorld(
  stage: Stage,
  options: SimulationOptions & { seed: number },
  random: () => number
): Promise<SimulatedWorld> {
  const cast = new Cast(stage, options.capacity)
  const { mesh } = stage
  for (let i = 0; i < (options.peers ?? 3); i++) await cast.add({}, settingsIn(options))
  const victims = { peers: () => cast.peers, clients: () => cast.clients }
  const faults = options.faults ? new RandomFaults(stage, victims) : undefined
  return {
    seed: options.seed,
    get peers() {
      return cast.peers
    },
    get invite() {
      return mesh.invite
    },
    timeline: stage.timeline,
    connect: async (options = {}) => (await cast.addClient(options, 'connect()')).handle,
    addClient: (options = {}) => cast.addClient(options, 'addClient()'),
    add: (options = {}) => cast.add(options),
    partition: side => Promise.resolve(side).then(side => cast.partition(side)),
    heal: () => Promise.resolve(cast.partition([])),
    calm: async () => faults?.calm(),
    sleep: (ms, options) => stage.sleep(ms, options),
    now: () => mesh.world.now,
    random,
    log: (what, who = 'test') => stage.note(String(who), String(what))
  }
}

/** Who takes part, and who reaches whom. */
class Cast {
  readonly clients: ClientParticipant[] = []
  readonly #peers: PeerParticipant[] = []
  readonly #stage: Stage
  readonly #capacity: number | undefined
  readonly #names = new Set<string>()
  /** The names of the clients from `connect`, which reach both sides unless they are listed. */
  readonly #bystanders = new Set<string>()
  #side = new Set<string>()

  constructor(stage: Stage, capacity: number | undefined) {
    this.#stage = stage
    this.#capacity = capacity
    const { mesh } = stage
    mesh.on('log', ({ name }: Machine, line: string) => stage.note(name, line))
    mesh.on('stopped', ({ name, failure }: PeerMachine) => {
      if (failure === undefined) return
      stage.note(name, `Stopped: ${failure.message}`)
      const isShutOut = failure.code === 'UNAUTHORIZED' || failure.code === 'WRONG_MESH'
      if (!isShutOut) mesh.world.fail(failure)
    })
    mesh.wire.cut(({ name: from }, { name: to }) => {
      if (this.#side.has(from) === this.#side.has(to)) return false
      return !this.#bystanders.has(this.#side.has(from) ? to : from)
    })
  }

  get peers(): PeerParticipant[] {
    return this.#peers.filter(peer => !peer.machine.hasLeft)
  }

  async add(options: SimulatedPeerOptions, settings?: Partial<Settings>): Promise<PeerParticipant> {
    checkOptions(options, 'add()', { name, ...MACHINE_RULES })
    const { capacity = this.#capacity, zone = 'simulation' } = options
    const machine = await this.#stage.mesh.add({
      name: this.#nameFor('peer', options),
      capacity,
      traits: withTraits({}, { ...options, zone }),
      settings
    })
    const peer = new PeerParticipant(this.#stage, machine)
    this.#peers.push(peer)
    return peer
  }

  async addClient(
    options: SimulatedClientOptions,
    caller: 'connect()' | 'addClient()'
  ): Promise<ClientParticipant> {
    checkOptions(options, caller, CLIENT_RULES)
    const name = this.#nameFor('client', options)
    const client = new ClientParticipant(this.#stage, () => {
      const opened = this.#stage.mesh.client(options.invite, name)
      setLayerHost(opened.db, NO_TABLES)
      return opened
    })
    if (caller === 'connect()') this.#bystanders.add(name)
    await client.connect(options)
    this.clients.push(client)
    return client
  }

  partition(side: unknown): void {
    const find = (given: unknown): Participant | undefined =>
      this.#peers.find(peer => peer === given) ??
      this.clients.find(client => client === given || client.handle === given)
    const found = Array.isArray(side) ? side.map(find) : [undefined]
    if (!found.every(it => it !== undefined)) {
      throw invalid(
        "partition() takes a list of this world's peers and clients, such as [world.peers[0]]."
      )
    }
    this.#side = new Set(found.map(it => it.name))
    this.#stage.note('network', describePartition(found))
  }

  #nameFor(kind: string, { name }: { name?: string }): string {
    if (name !== undefined && this.#names.has(name)) {
      throw invalid(`This world has a peer or a client called ${name}. Choose another name.`)
    }
    for (let number = 1; name === undefined || this.#names.has(name); number++) {
      name = `${kind}-${number}`
    }
    this.#names.add(name)
    return name
  }
}
