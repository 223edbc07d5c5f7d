// All that facts, tables and adapters may use of the core, besides the handle that users get too.
import type { CallOptions, Mesh, Snapshot } from '../../api.js'
import type { Contact } from '../../model/layout/layout.js'
import type { Channels } from '../runtime/channel.js'
import { internalsOf, type Runtime } from './internals.js'
import { registry } from './registry.js'

export type { Account } from '../runtime/account.js'
export type { Accounts } from '../runtime/accounts.js'
export type { Channel, Channels } from '../runtime/channel.js'
export { type Moment, momentOf, msSince, randomId } from '../runtime/clock.js'
export { Pool } from '../runtime/pool.js'
export { Semaphore } from '../runtime/semaphore.js'
export { Signal } from '../runtime/signal.js'
// So that a layer's calls take options, end on a signal and give results as the handle's own do.
export { abortable, onAbort } from './abort.js'
export { checkBounds, checkOnProgress, checkOptions, checkTtl, knownOptions } from './arguments.js'
export { changeOf } from './open-watch.js'
export { createReader, type Source } from './reader.js'
export { resultsOf } from './results.js'
export { lendSnapshot, snapshotOption } from './snapshot/snapshots.js'
export { recently } from './transaction/recent-reads.js'
export { type TransactionHost, transactionHostOf } from './transaction/host.js'
export { partly } from './walks.js'
// For mirrors.
export type { RawWrite } from './client.js'
export type { Follower } from './resume/follower.js'
export { type SpaceHost, spaceHostOf } from './space-host.js'

/**
 * The members that are up, in key order, and who owns which keys of a space (`null` at its ends).
 */
export interface Placement {
  members: Array<Contact & { name: string }>
  ranges: Array<{ low: Uint8Array | null; high: Uint8Array | null; owner: string }>
}

/** What a layer needs to do its work on the peers that own the data. */
export interface LayerHost {
  placement: (space: string, options?: CallOptions) => Promise<Placement>
  channels: Channels
  /** Reads what `lendSnapshot` named, for as long as its lender keeps that open. */
  borrowSnapshot: (loan: string) => Snapshot
}

export type { Runtime }
export const runtimeOf = (handle: Mesh): Runtime => internalsOf(handle).runtime

const hosts = registry<LayerHost>()

export const setLayerHost: (handle: Mesh, host: LayerHost) => void = hosts.set
export const layerHostOf: (handle: Mesh) => LayerHost = hosts.get
