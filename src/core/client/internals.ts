import type { CallOptions, Mesh, Space, Status } from '../../api.js'
import type { Codec } from '../../model/keys/codec.js'
import type { Clock, Random } from '../runtime/clock.js'
import type { Lifetime } from '../runtime/lifetime.js'
import type { Grant } from '../../model/layout/access.js'
import { registry } from './registry.js'

/** A recent change of owner or place, for the dashboard. `from` and `to` are names. */
interface MoveEvent {
  epoch: number
  type: 'shift' | 'reorder'
  from: string
  to: string
  keys: number
}

/**
 * What one peer has served since it started: keys read and written, requests, and the time that
 * those took.
 */
export interface Served {
  name: string
  reads: number
  writes: number
  requests: number
  requestMs: number
  /** Why it is set aside, if it is. */
  slow?: string
}

export interface Report {
  status: Status
  events: MoveEvent[]
  served: Served[]
}

/** What came of changing the secret. The lists are of names. */
export interface Rotation {
  invite: string
  /** The limited invites that have ended with it. */
  revoked: string[]
  /** The members that have the new secret, and those that need the new invite. */
  told: string[]
  leftOut: string[]
}

/** A handle's time and chance, which a simulation replaces, and timers that end with it. */
export interface Runtime {
  clock: Clock
  random: Random
  life: Lifetime
}

/** What rangemesh's own programs need of a handle, and users are not promised. */
export interface Internals {
  runtime: Runtime
  /** Every space at once, with keys as they are stored. */
  raw: Space<Uint8Array, Uint8Array>
  /** A space with encodings of the caller's own. */
  open: <K, V>(codec: Codec<K, V>) => Space<K, V>
  /** The names of the spaces that hold a key. */
  spaces: (options?: CallOptions) => Promise<string[]>
  report: (options?: CallOptions) => Promise<Report>
  /** Resolves once the member has handed everything over and been removed. No default timeout. */
  leave: (name: string, options?: CallOptions) => Promise<void>
  /**
   * In words, the data that forgetting a member may lose; empty if none. Fails unless that member
   * is down.
   */
  lossIfForgotten: (name: string, options?: CallOptions) => Promise<string[]>
  /** For a restore. Resolves to a token that all later ones are above. */
  raiseTokens: (options?: CallOptions) => Promise<number>
  /** Every grant that has not ended, whole, as plain JSON and in the order of their names. */
  grants: (options?: CallOptions) => Promise<Grant[]>
  /**
   * Checks the shapes of such grants, and puts each in the place of any of its name. A limited
   * invite holds the id of its grant, the mesh's id, keys that come from the mesh's secret, and the
   * libp2p ids and addresses of some members. So another mesh needs the grant's `origin`, and a
   * peer at one of those addresses. A quota's use starts from nothing.
   */
  installGrants: (grants: readonly unknown[], options?: CallOptions) => Promise<void>
  rotate: (options?: CallOptions) => Promise<Rotation>
  forget: (name: string, options?: CallOptions) => Promise<void>
}

const all = registry<Internals>()

export const setInternals: (handle: Mesh, internals: Internals) => void = all.set
export const internalsOf: (handle: Mesh) => Internals = all.get
