import { existsSync, rmSync } from 'node:fs'
import { mkdir, mkdtemp, rm } from 'node:fs/promises'
import { availableParallelism, tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { ConnectOptions, Mesh, Settings } from '../../../api.js'
import { disposable, tagOf } from '../../../built-ins.js'
import { abortable } from '../../../core/client/abort.js'
import { RangemeshError, invalid } from '../../../errors.js'
import { connect } from '../../../node/connect.js'
import {
  PEER_RULES,
  type Rules,
  YES_OR_NO,
  checkOptions,
  settingsIn
} from '../../../node/options.js'
import {
  CLUSTER_CLIENT_RULES,
  type ClusterClient,
  type ClusterClientOptions,
  ManagedClient
} from './client.js'
import {
  CLUSTER_PEER_RULES,
  type ClusterPeer,
  type ClusterPeerOptions,
  ManagedPeer
} from './peer.js'
import type { ClusterHooks, ClusterProcess, ManagedProcess } from './process.js'
import { MESH_RULES } from '../mesh-rules.js'
import { Reaper } from './reaper.js'
import { addInOrder, describePartition, machineMs, type TimelineEntry } from '../timeline.js'

export interface ClusterOptions extends Partial<Settings> {
  /** How many; 3 by default. */
  peers?: number
  /** Bytes that each may store. */
  capacity?: number
  /** A module in JavaScript or TypeScript, which every process loads for `call`. */
  app?: string | URL
  /** Leaves the directories when the cluster stops. */
  keep?: boolean
  /** Gets every process's log lines, each after its name. */
  log?: (line: string) => void
}

export interface Cluster extends AsyncDisposable {
  /** In the order they were added, running or not. */
  readonly peers: readonly ClusterPeer[]
  /** Those from `addClient`, likewise. */
  readonly clients: readonly ClusterClient[]
  readonly invite: string
  /** It has a directory for each process. */
  readonly dir: string
  /** Faults, and each process's log, in order. */
  readonly timeline: readonly TimelineEntry[]
  /** A client, which `stop()` closes. No partition affects it. */
  connect: (options?: ConnectOptions) => Promise<Mesh>
  add: (options?: ClusterPeerOptions) => Promise<ClusterPeer>
  /** A client in a process of its own. */
  addClient: (options?: ClusterClientOptions) => Promise<ClusterClient>
  /**
   * Cuts `side` off from the other peers and added clients, in place of any earlier partition. They
   * still reach each other.
   */
  partition: (side: ReadonlyArray<ClusterPeer | ClusterClient>) => Promise<void>
  heal: () => Promise<void>
  /** Ends every process, and deletes the directories unless they are to be kept. */
  stop: () => Promise<void>
}

const JOINS_PER_CORE = 2
const REMOVAL = { recursive: true, force: true, maxRetries: 3 }
const CLUSTER_RULES: Rules = {
  ...MESH_RULES,
  app: [
    'the URL or path of a module',
    value => typeof value === 'string' || tagOf(value) === 'URL'
  ],
  keep: YES_OR_NO,
  log: PEER_RULES.log
}

function pathOfApp(app: string | URL): string {
  const path = String(app).startsWith('file:') ? fileURLToPath(String(app)) : resolve(String(app))
  if (existsSync(path)) return path
  throw invalid(
    `The app ${path} does not exist. Name it as in new URL('./app.js', import.meta.url).`
  )
}

/**
 * Starts a mesh of real processes on loopback, in a temporary directory. Resolves once all are
 * members.
 */
export async function startCluster(options: ClusterOptions = {}): Promise<Cluster> {
  checkOptions(options, 'startCluster()', CLUSTER_RULES)
  const settings = settingsIn(options)
  const app = options.app === undefined ? undefined : pathOfApp(options.app)
  const cluster = new ProcessCluster(await mkdtemp(join(tmpdir(), 'rangemesh-')), app, options)
  try {
    await cluster.found(options.peers ?? 3, settings)
    return disposable<Cluster>('stop', cluster)
  } catch (error) {
    await cluster.stop()
    throw error
  }
}

class ProcessCluster {
  invite = ''
  readonly dir: string
  readonly timeline: TimelineEntry[] = []
  readonly #capacity: number | undefined
  readonly #hooks: ClusterHooks
  readonly #handles: Mesh[] = []
  /** What is deleted at the end. */
  readonly #temporary: string[]
  readonly #startedMs = machineMs()
  #processes: readonly ManagedProcess[] = []
  #cutOff = new Set<ClusterProcess>()
  readonly #created = { peer: 0, client: 0 }
  #stopping: Promise<void> | undefined

  constructor(dir: string, app: string | undefined, { capacity, keep, log }: ClusterOptions) {
    this.dir = dir
    this.#capacity = capacity
    this.#temporary = keep ? [] : [dir]
    this.#hooks = {
      app,
      reaper: new Reaper(this.#temporary),
      note: (who, what) => this.#note(who, what),
      log: (who, line, at) => {
        this.#note(who, line, at)
        log?.(`${who}: ${line}`)
      },
      register: process => {
        this.#checkRunning()
        if (!this.#processes.includes(process)) this.#processes = [...this.#processes, process]
      },
      invite: () => this.#freshInvite(),
      blockedFor: process =>
        this.#processes
          .filter(other => this.#cutOff.has(other) !== this.#cutOff.has(process))
          .map(other => other.id),
      opened: async invite => {
        this.invite = invite ?? this.invite
        if (this.#cutOff.size > 0) await this.#syncAll()
      },
      left: async process => {
        this.#drop(process)
        await this.#freshInvite()
      }
    }
    process.on('exit', this.#removeAtExit)
  }

  get peers(): readonly ManagedPeer[] {
    return this.#processes.filter(process => process instanceof ManagedPeer)
  }

  get clients(): readonly ManagedClient[] {
    return this.#processes.filter(process => process instanceof ManagedClient)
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

  async connect(options?: ConnectOptions): Promise<Mesh> {
    this.#checkRunning()
    const client = await connect(await this.#freshInvite(), options)
    this.#handles.push(client)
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
      this.#drop(peer)
      throw error
    }
  }

  async addClient(options: ClusterClientOptions = {}): Promise<ClusterClient> {
    checkOptions(options, 'addClient()', CLUSTER_CLIENT_RULES)
    options.signal?.throwIfAborted()
    const label = `client-${++this.#created.client}`
    const name = options.name ?? label
    const client = new ManagedClient(this.#hooks, join(this.dir, label), { ...options, name })
    client.spawn()
    try {
      await mkdir(client.dir)
      await abortable(options.signal, () => client.open())
      return client
    } catch (error) {
      await client.destroy()
      this.#drop(client)
      throw error
    }
  }

  async partition(side: readonly ClusterProcess[]): Promise<void> {
    if (!Array.isArray(side) || !side.every(given => this.#processes.some(own => own === given))) {
      throw invalid(
        "partition() takes a list of this cluster's peers and added clients, such as [cluster.peers[0]]."
      )
    }
    this.#cutOff = new Set<ClusterProcess>(side)
    this.#note('network', describePartition(this.#cutOff))
    await this.#syncAll()
  }

  heal(): Promise<void> {
    return this.partition([])
  }

  stop(): Promise<void> {
    this.#stopping ??= (async () => {
      await Promise.allSettled([
        ...this.#handles.map(handle => handle.close()),
        ...this.#processes.map(process => process.destroy())
      ])
      for (const dir of this.#temporary) await rm(dir, REMOVAL)
      await this.#hooks.reaper.stop()
      process.off('exit', this.#removeAtExit)
    })()
    return this.#stopping
  }

  /** The reaper would do this too, but only after the process has ended. */
  readonly #removeAtExit = (): void => {
    for (const process of this.#processes) void process.destroy()
    for (const dir of this.#temporary) rmSync(dir, REMOVAL)
  }

  #note(who: string, what: string, at = machineMs()): void {
    addInOrder(this.timeline, { at: at - this.#startedMs, who, what })
  }

  #drop(process: ManagedProcess): void {
    this.#processes = this.#processes.filter(other => other !== process)
  }

  #checkRunning(): void {
    if (this.#stopping !== undefined) {
      throw new RangemeshError('CLOSED', 'The cluster has been stopped. Start another.')
    }
  }

  #create({ name, capacity = this.#capacity, ...rest }: ClusterPeerOptions): ManagedPeer {
    const label = `peer-${++this.#created.peer}`
    const peer = new ManagedPeer(this.#hooks, join(this.dir, label), {
      name: name ?? label,
      capacity,
      ...rest
    })
    peer.spawn()
    return peer
  }

  async #syncAll(): Promise<void> {
    await Promise.all(this.#processes.map(process => process.sync()))
  }

  /** From a peer that is running, and not cut off if there is one. */
  async #freshInvite(): Promise<string> {
    const responsive = this.peers.filter(peer => peer.responsive)
    const source = responsive.find(peer => !this.#cutOff.has(peer)) ?? responsive.at(0)
    this.invite = (await source?.sync()) ?? this.invite
    return this.invite
  }
}
