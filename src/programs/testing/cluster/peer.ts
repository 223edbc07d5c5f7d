import type { PeerOptions } from '../../../api.js'
import { checkOptions, PEER_RULES, type Rules } from '../../../node/options.js'
import {
  type ClusterHooks,
  type ClusterProcess,
  ManagedProcess,
  OPEN_TIMEOUT_MS
} from './process.js'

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

export interface ClusterPeer extends ClusterProcess {
  /** Stops it if it is running, and starts it again. If its directory is empty, it joins anew. */
  restart: (options?: ClusterPeerOptions) => Promise<void>
  /** Hands its data over and ends. It is then no longer among the cluster's peers. */
  leave: () => Promise<void>
}

export class ManagedPeer extends ManagedProcess implements ClusterPeer {
  readonly hasDisk = true
  #options: ClusterPeerOptions

  constructor(hooks: ClusterHooks, dir: string, options: ClusterPeerOptions & { name: string }) {
    super(hooks, dir, options.name)
    this.#options = options
  }

  open(given: Omit<PeerOptions, 'log' | 'signal'>): Promise<void> {
    const options = { ...given, ...this.#options, dir: this.dir, timeout: OPEN_TIMEOUT_MS }
    return this.openAs({ role: 'peer', options })
  }

  async restart(options: ClusterPeerOptions = {}): Promise<void> {
    checkOptions(options, 'restart()', CLUSTER_PEER_RULES)
    await this.stop()
    this.#options = { ...this.#options, ...options }
    this.hooks.note(this.name, 'restart')
    await this.open({ join: await this.hooks.invite() })
  }

  async leave(): Promise<void> {
    await this.end('leave')
    await this.hooks.left(this)
  }
}
