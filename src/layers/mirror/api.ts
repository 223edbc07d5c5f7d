// The types that users see. docs/offline.md describes each method.
import type { Bounds, CallOptions, Change, Expiry, Reader } from '../../api.js'
import type { RangemeshError } from '../../errors.js'

interface Text {
  keyEncoding: 'utf8'
  valueEncoding: 'utf8'
}

/** What a mirror uses of an `abstract-level` database, or of a sublevel of one. */
export interface LevelStore {
  open(options: { passive: boolean }): Promise<void>
  getMany(keys: string[], options: Text): Promise<unknown[]>
  batch(
    writes: Array<{ type: 'put'; key: string; value: string } | { type: 'del'; key: string }>,
    options: Text
  ): Promise<void>
  iterator(options: Text & { gte: string; lt: string; reverse: boolean; limit: number }): {
    nextv(size: number): Promise<Array<[unknown, unknown]>>
    close(): Promise<void>
  }
}

export interface MirrorOptions<K = string> extends Bounds<K>, CallOptions {
  /** Without one, the copy and its queue are in memory. */
  store?: LevelStore
}

export type MirrorState = 'offline' | 'syncing' | 'live'

/** The `detail` of each event. */
export interface MirrorEvents<K, V> {
  state: { state: MirrorState }
  /** What `get` gives for the key has changed. */
  change: Change<K, V>
  /** The write has been taken back. */
  refused: Change<K, V> & { error: RangemeshError }
  /** The mirror cannot go on for now. It tries again by itself. */
  error: { error: unknown }
}

type Listen<K, V, Options> = <Name extends keyof MirrorEvents<K, V>>(
  type: Name,
  listener: (event: CustomEvent<MirrorEvents<K, V>[Name]>) => void,
  options?: Options
) => void

/** A local copy of some keys. All its reads and writes are local. */
export interface Mirror<K = string, V = string> extends Reader<K, V>, AsyncDisposable {
  count: (bounds?: Bounds<K> & CallOptions, options?: CallOptions) => Promise<number>
  /** Resolves once the write is in the store. */
  put: (key: K, value: V, options?: CallOptions & Expiry) => Promise<void>
  delete: (key: K, options?: CallOptions) => Promise<void>
  readonly state: MirrorState
  /** The writes that the mesh has yet to acknowledge. */
  readonly pending: number
  /** Resolves once it is live with nothing pending. It has no default timeout. */
  synced: (options?: CallOptions) => Promise<void>
  addEventListener: Listen<K, V, { once?: boolean; signal?: AbortSignal }>
  removeEventListener: Listen<K, V, undefined>
  close: () => Promise<void>
}
