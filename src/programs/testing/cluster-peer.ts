import type { PeerOptions } from '../../api.js'
import { hasCode, invalid } from '../../errors.js'
import { checkOptions, PEER_RULES, type Rules } from '../../node/options.js'
import type { Degradation } from './degrade.js'
import type { Answer } from './orders.js'
import { PeerProcess } from './peer-process.js'

export type ClusterPeerOptions = Pick<
  PeerOptions,
  'name' | 'capacity' | 'listen' | 'zone' | 'transient' | 'weight'
>

export const CLUSTER_PEER_RULES: Rules = {
  name: PEER_RULES.name,
  capacity: PEER_RULES.capacity,
  listen: PEER_RULES.listen,
  zone: PEER_RULES.zone,
  transient: PEER_RULES.transient,
  weight: PEER_RULES.weight
}

const isFrom = (least: number, most: number) => (value: unknown) =>
  typeof value === 'number' && value >= least && value <= most

const DEGRADATION_RULES: Rules = {
  diskMs: ['a number of milliseconds from 0 up, or Infinity', isFrom(0, Infinity)],
  linkMs: ['a number of milliseconds from 0 to 60000', isFrom(0, 60_000)],
  bytesPerSecond: ['a number from 1000 up', isFrom(1000, Infinity)]
}

/** A peer in a process of its own, with a directory that outlasts the process. */
export interface ClusterPeer {
  /** Its libp2p peer id. */
  readonly id: string
  readonly name: string
  readonly dir: string
  /** Undefined while it is not running. */
  readonly pid: number | undefined
  /** True while paused, too. */
  readonly running: boolean
  /** SIGKILL. */
  kill: () => Promise<void>
  /** Closes it cleanly; it stays a member. */
  stop: () => Promise<void>
  /** Stops it if it is running, and starts it again. If its directory is empty, it joins anew. */
  restart: (options?: ClusterPeerOptions) => Promise<void>
  /** SIGSTOP, which Windows lacks. */
  pause: () => Promise<void>
  resume: () => Promise<void>
  /** Slows its disk or its link, in place of any earlier slowing, until `{}` or a restart. */
  degrade: (degradation: Degradation) => Promise<void>
  /** Hands its data over and ends. It is then no longer among the cluster's peers. */
  leave: () => Promise<void>
}

/** What a peer needs of its cluster. */
export interface ClusterHooks {
  /**
   * Told before a process starts, so that the cluster ends it. Throws if the cluster has stopped.
   */
  register: (peer: ManagedPeer) => void
  invite: () => Promise<string>
  blockedFor: (peer: ManagedPeer) => string[]
  opened: (invite: string) => Promise<void>
  left: (peer: ManagedPeer) => Promise<void>
  log: (line: string) => void
}

/** Generous, since a test machine may start many processes on few cores. */
const OPEN_TIMEOUT_MS = 60_000

export class ManagedPeer implements ClusterPeer {
  id = ''
  name: string
  readonly dir: string
  paused = false
  readonly #hooks: ClusterHooks
  #options: ClusterPeerOptions
  #process: PeerProcess | undefined
  #ready = false

  constructor(hooks: ClusterHooks, dir: string, options: ClusterPeerOptions & { name: string }) {
    this.#hooks = hooks
    this.dir = dir
    this.name = options.name
    this.#options = options
  }

  get running(): boolean {
    return this.#process?.running === true
  }

  get pid(): number | undefined {
    return this.running ? this.#process?.pid : undefined
  }

  /** Whether it would answer an order now. */
  get responsive(): boolean {
    return this.running && this.#ready && !this.paused
  }

  /** Loading the code takes most of a start, so all of a cluster's peers do that at once. */
  spawn(): PeerProcess {
    this.#hooks.register(this)
    if (this.#process?.running !== true) {
      this.paused = this.#ready = false
      this.#process = new PeerProcess(line => {
        this.#hooks.log(`${this.name}: ${line}`)
      })
    }
    return this.#process
  }

  async open(options: Omit<PeerOptions, 'log' | 'signal'>): Promise<void> {
    let answer: Answer
    try {
      answer = await this.spawn().order({
        type: 'open',
        options: { ...options, ...this.#options, dir: this.dir, timeout: OPEN_TIMEOUT_MS },
        blocked: this.#hooks.blockedFor(this)
      })
    } catch (error) {
      await this.kill()
      throw error
    }
    this.id = answer.id
    this.name = answer.name
    this.#ready = true
    await this.#hooks.opened(answer.invite)
  }

  async kill(): Promise<void> {
    this.#process?.signal('SIGKILL')
    await this.#process?.exited
  }

  async stop(): Promise<void> {
    if (this.running) await this.#end('close')
  }

  async restart(options: ClusterPeerOptions = {}): Promise<void> {
    checkOptions(options, 'restart()', CLUSTER_PEER_RULES)
    await this.stop()
    this.#options = { ...this.#options, ...options }
    await this.open({ join: await this.#hooks.invite() })
  }

  pause(): Promise<void> {
    if (process.platform === 'win32') {
      return Promise.reject(invalid('Windows cannot pause a process. Use partition() instead.'))
    }
    this.paused = true
    this.#process?.signal('SIGSTOP')
    return Promise.resolve()
  }

  async resume(): Promise<void> {
    if (!this.paused) return
    this.paused = false
    this.#process?.signal('SIGCONT')
    await this.sync()
  }

  async degrade(degradation: Degradation): Promise<void> {
    checkOptions(degradation, 'degrade()', DEGRADATION_RULES)
    if (!this.responsive) throw invalid(`${this.name} is not running, so it cannot be slowed.`)
    // Orders travel as JSON, which has no Infinity.
    const finite = Object.entries(degradation as Record<string, number | undefined>).flatMap(
      ([name, value]): Array<[string, number]> =>
        value === undefined ? [] : [[name, Math.min(value, Number.MAX_VALUE)]]
    )
    await this.#process?.order({ type: 'degrade', degradation: Object.fromEntries(finite) })
  }

  async leave(): Promise<void> {
    await this.#end('leave')
    await this.#hooks.left(this)
  }

  /** Tells it whom it is cut off from, if it can be told now. Resolves to its invite. */
  async sync(): Promise<string | undefined> {
    if (!this.responsive) return undefined
    try {
      return (await this.#process?.order({ type: 'block', blocked: this.#hooks.blockedFor(this) }))
        ?.invite
    } catch (error) {
      if (hasCode(error, 'CLOSED')) return undefined
      throw error
    }
  }

  async #end(type: 'close' | 'leave'): Promise<void> {
    await this.resume()
    const process = this.#process
    await process?.order({ type })
    await process?.exited
  }
}
