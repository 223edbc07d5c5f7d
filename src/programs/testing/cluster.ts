import { rmSync } from 'node:fs'
import { mkdtemp, rm } from 'node:fs/promises'
import { availableParallelism, tmpdir } from 'node:os'
import { join } from 'node:path'
import type { CallOptions, Mesh, Settings } from '../../api.js'
import { RangemeshError, invalid } from '../../errors.js'
import { connect } from '../../node/connect.js'
import {
  PEER_RULES,
  type Rules,
  SETTING_RULES,
  checkOptions,
  settingsIn
} from '../../node/options.js'
import {
  CLUSTER_PEER_RULES,
  type ClusterPeer,
  type ClusterPeerOptions,
  type ClusterHooks,
  ManagedPeer
} from './cluster-peer.js'

export interface ClusterOptions extends Partial<Settings> {
  /** How many; 3 by default. */
  peers?: number
  /** Bytes that each may store. */
  capacity?: number
  /** Gets every peer's log lines, each after the peer's name. */
  log?: (line: string) => void
}

export interface Cluster {
  /** In the order they were added, running or not. */
  readonly peers: readonly ClusterPeer[]
  readonly invite: string
  /** A client, which `stop()` closes. No partition affects it. */
  connect: (options?: CallOptions) => Promise<Mesh>
  add: (options?: ClusterPeerOptions) => Promise<ClusterPeer>
  /**
   * Cuts `peers` off from the other peers, in place of any earlier partition. They still reach each
   * other.
   */
  partition: (peers: readonly ClusterPeer[]) => Promise<void>
  heal: () => Promise<void>
  /** Ends every process, and deletes the directories. */
  stop: () => Promise<void>
}

const MAX_PEERS = 256
const JOINS_PER_CORE = 2
const CLUSTER_RULES: Rules = {
  peers: [
    `a whole number from 1 to ${MAX_PEERS}`,
    value => Number.isInteger(value) && Number(value) >= 1 && Number(value) <= MAX_PEERS
  ],
  capacity: PEER_RULES.capacity,
  log: PEER_RULES.log,
  ...SETTING_RULES
}

/**
 * Starts a mesh of real processes on loopback, in a temporary directory. Resolves once all are
 * members.
 */
export async function startCluster(options: ClusterOptions = {}): Promise<Cluster> {
  checkOptions(options, 'startCluster()', CLUSTER_RULES)
  const settings = settingsIn(options)
  const cluster = new ProcessCluster(await mkdtemp(join(tmpdir(), 'rangemesh-')), options)
  try {
    await cluster.found(options.peers ?? 3, settings)
    return cluster
  } catch (error) {
    await cluster.stop()
    throw error
  }
}

class ProcessCluster implements Cluster {
  peers: readonly ManagedPeer[] = []
  invite = ''
  readonly #root: string
  readonly #capacity: number | undefined
  readonly #hooks: ClusterHooks
  readonly #clients: Mesh[] = []
  #cutOff = new Set<ClusterPeer>()
  #created = 0
  #stopping: Promise<void> | undefined

  constructor(root: string, { capacity, log = () => {} }: ClusterOptions) {
    this.#root = root
    this.#capacity = capacity
    this.#hooks = {
      log,
      register: peer => {
        this.#checkRunning()
        if (!this.peers.includes(peer)) this.peers = [...this.peers, peer]
      },
      invite: () => this.#freshInvite(),
      blockedFor: peer =>
        this.peers
          .filter(other => this.#cutOff.has(other) !== this.#cutOff.has(peer))
          .map(other => other.id),
      opened: async invite => {
        this.invite = invite
        if (this.#cutOff.size > 0) await this.#syncAll()
      },
      left: async peer => {
        this.peers = this.peers.filter(other => other !== peer)
        await this.#freshInvite()
      }
    }
    process.on('exit', this.#removeAtExit)
  }

  async found(count: number, settings: Partial<Settings>): Promise<void> {
    const [first, ...others] = Array.from({ length: count }, () => this.#create({}))
    await first.open(settings)
    const invite = this.invite
    // A handshake takes a process that has just started about 50 ms. Dozens of newcomers on a few
    // cores would miss each other's deadlines.
    while (others.length > 0) {
      const some = others.splice(0, JOINS_PER_CORE * availableParallelism())
      await Promise.all(some.map(peer => peer.open({ join: invite })))
    }
    await this.#freshInvite()
  }

  async connect(options?: CallOptions): Promise<Mesh> {
    this.#checkRunning()
    const client = await connect(await this.#freshInvite(), options)
    this.#clients.push(client)
    if (this.#stopping !== undefined) await client.close()
    return client
  }

  async add(options: ClusterPeerOptions = {}): Promise<ClusterPeer> {
    checkOptions(options, 'add()', CLUSTER_PEER_RULES)
    const peer = this.#create(options)
    try {
      await peer.open({ join: await this.#freshInvite() })
      return peer
    } catch (error) {
      this.peers = this.peers.filter(other => other !== peer)
      throw error
    }
  }

  async partition(peers: readonly ClusterPeer[]): Promise<void> {
    if (!Array.isArray(peers) || !peers.every(peer => this.peers.some(own => own === peer))) {
      throw invalid("partition() takes a list of this cluster's peers, such as [cluster.peers[0]].")
    }
    this.#cutOff = new Set<ClusterPeer>(peers)
    await this.#syncAll()
  }

  heal(): Promise<void> {
    return this.partition([])
  }

  stop(): Promise<void> {
    this.#stopping ??= (async () => {
      await Promise.allSettled([
        ...this.#clients.map(client => client.close()),
        ...this.peers.map(peer => peer.kill())
      ])
      await rm(this.#root, { recursive: true, force: true, maxRetries: 3 })
      process.off('exit', this.#removeAtExit)
    })()
    return this.#stopping
  }

  readonly #removeAtExit = (): void => {
    for (const peer of this.peers) void peer.kill()
    rmSync(this.#root, { recursive: true, force: true, maxRetries: 3 })
  }

  #checkRunning(): void {
    if (this.#stopping !== undefined) {
      throw new RangemeshError('CLOSED', 'The cluster has been stopped. Start another.')
    }
  }

  #create({ name, capacity = this.#capacity, ...rest }: ClusterPeerOptions): ManagedPeer {
    const label = `peer-${++this.#created}`
    const peer = new ManagedPeer(this.#hooks, join(this.#root, label), {
      name: name ?? label,
      capacity,
      ...rest
    })
    peer.spawn()
    return peer
  }

  async #syncAll(): Promise<void> {
    await Promise.all(this.peers.map(peer => peer.sync()))
  }

  /** From a peer that is running, and not cut off if there is one. */
  async #freshInvite(): Promise<string> {
    const responsive = this.peers.filter(peer => peer.responsive)
    const source = responsive.find(peer => !this.#cutOff.has(peer)) ?? responsive.at(0)
    this.invite = (await source?.sync()) ?? this.invite
    return this.invite
  }
}
