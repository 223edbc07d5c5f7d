import type { ConnectOptions } from '../../../api.js'
import { CONNECT_RULES, PEER_RULES, type Rules } from '../../../node/options.js'
import {
  type ClusterHooks,
  type ClusterProcess,
  ManagedProcess,
  OPEN_TIMEOUT_MS
} from './process.js'

export interface ClusterClientOptions extends ConnectOptions {
  /** By default, the full invite. */
  invite?: string
  name?: string
}

export const CLUSTER_CLIENT_RULES: Rules = {
  invite: ['an invite', (value: unknown): boolean => typeof value === 'string'],
  name: PEER_RULES.name,
  ...CONNECT_RULES
}

/** A client in a process of its own. Its directory is for the application. */
export interface ClusterClient extends ClusterProcess {
  /** Stops it if it is running, and starts it again. */
  restart: () => Promise<void>
}

export class ManagedClient extends ManagedProcess implements ClusterClient {
  readonly hasDisk = false
  readonly #options: ClusterClientOptions

  constructor(hooks: ClusterHooks, dir: string, options: ClusterClientOptions & { name: string }) {
    super(hooks, dir, options.name)
    this.#options = options
  }

  async open(): Promise<void> {
    const { invite = await this.hooks.invite(), lazy, timeout = OPEN_TIMEOUT_MS } = this.#options
    await this.openAs({ role: 'client', invite, options: { lazy, timeout } })
  }

  async restart(): Promise<void> {
    await this.stop()
    this.hooks.note(this.name, 'restart')
    await this.open()
  }
}
