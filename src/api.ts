// The types that users see. docs/api.md describes each method.
/// <reference lib="esnext.disposable" preserve="true" />

export interface CallOptions {
  signal?: AbortSignal
  /** Milliseconds that each request may take. */
  timeout?: number
}

export interface Expiry {
  /** Milliseconds after which the key is deleted. */
  ttl?: number
}

/** All bounds given apply together. A tuple `prefix` matches whole leading elements. */
export interface Bounds<K = string> {
  gt?: K
  gte?: K
  lt?: K
  lte?: K
  prefix?: K
}
export interface ScanOptions<K = string> extends Bounds<K> {
  reverse?: boolean
  limit?: number
}
export interface Entry<K = string, V = string> {
  key: K
  value: V
}
export type Write<K = string, V = string> =
  { type: 'put'; key: K; value: V } | { type: 'delete'; key: K }
export type Change<K = string, V = string> =
  { type: 'put'; key: K; value: V } | { type: 'delete'; key: K; value: undefined }

export interface Results<T> extends AsyncIterable<T> {
  toArray: () => Promise<T[]>
}

/** Ends when the loop over it is left, on `close()`, or when its signal is aborted. */
export interface Watch<K = string, V = string>
  extends AsyncIterable<Change<K, V>>, AsyncDisposable {
  close: () => void
}

/** Follows the puts that stand for what was there. All that comes after it is a change. */
export interface Ready {
  type: 'ready'
  key?: undefined
  value?: undefined
}

export interface InitialWatch<K = string, V = string>
  extends AsyncIterable<Change<K, V> | Ready>, AsyncDisposable {
  close: () => void
}

/** The mesh cannot tell what has changed: forget what you have. All keys follow, and `ready`. */
export interface Reset {
  type: 'reset'
  key?: undefined
  value?: undefined
}

export interface ResumedWatch<K = string, V = string>
  extends AsyncIterable<Change<K, V> | Ready | Reset>, AsyncDisposable {
  /** For `since` of a later watch. It covers all that has been yielded. */
  readonly cursor: string
  close: () => void
}

/** It renews itself until it is released, or its handle is closed. */
export interface Lock extends AsyncDisposable {
  /** Higher than that of any earlier holder of this name. */
  readonly token: number
  /** Aborts before anyone else can have the lock. */
  readonly signal: AbortSignal
  release: (options?: CallOptions) => Promise<void>
}

export type TupleElement = string | number | bigint | boolean | Date | Uint8Array
export type Tuple = TupleElement[]

export interface KeyTypes {
  utf8: string
  bytes: Uint8Array
  tuple: Tuple
}
export interface ValueTypes<Json = unknown> {
  utf8: string
  bytes: Uint8Array
  json: Json
}
export type KeyEncoding = keyof KeyTypes
export type ValueEncoding = keyof ValueTypes
export interface SpaceOptions<
  K extends KeyEncoding = KeyEncoding,
  V extends ValueEncoding = ValueEncoding
> {
  keys?: K
  values?: V
  /** Encrypts the values: 32 bytes, or a list of them with the newest first. */
  secret?: Uint8Array | readonly Uint8Array[]
}

interface Spaces<K, V> {
  space: Space<K, V>
  transaction: Transaction<K, V>
  snapshot: SnapshotSpace<K, V>
}
type JsonOptions<K extends KeyEncoding> = SpaceOptions<K, 'json'> & { values: 'json' }

/** The type of `'json'` values is its one type argument, or comes from where the space is put. */
export interface SpaceOpener<Of extends keyof Spaces<never, never>> {
  <V = unknown>(name: string, options: JsonOptions<'utf8'>): Spaces<string, V>[Of]
  <V = unknown>(name: string, options: JsonOptions<'tuple'>): Spaces<Tuple, V>[Of]
  <V = unknown>(name: string, options: JsonOptions<'bytes'>): Spaces<Uint8Array, V>[Of]
  <KE extends KeyEncoding = 'utf8', VE extends ValueEncoding = 'utf8', Json = unknown>(
    name: string,
    options?: SpaceOptions<KE, VE>
  ): Spaces<KeyTypes[KE], ValueTypes<Json>[VE]>[Of]
}

export interface LoadOptions extends CallOptions {
  /** Called with the number of entries written so far. */
  onProgress?: (written: number) => void
  /** For the entries that have none of their own. */
  ttl?: number
}

export interface Reader<K, V> {
  get: (key: K, options?: CallOptions) => Promise<V | undefined>
  getMany: (keys: readonly K[], options?: CallOptions) => Promise<Array<V | undefined>>
  scan: (bounds?: ScanOptions<K> & CallOptions, options?: CallOptions) => Results<Entry<K, V>>
}

/** Writes are gathered at the caller and sent at commit, so `put` and `delete` need no `await`. */
export interface Transaction<K = string, V = string> extends Reader<K, V> {
  put: (key: K, value: V, options?: Expiry) => void
  delete: (key: K) => void
  /** As `Space.increment`, but it reads the key, and so it can conflict. */
  increment: (key: K, by?: number, options?: CallOptions & Expiry) => Promise<number>
  space: (<SK, SV>(open: Space<SK, SV>) => Transaction<SK, SV>) & SpaceOpener<'transaction'>
}

export interface Space<K = string, V = string> extends Reader<K, V> {
  put: (key: K, value: V, options?: CallOptions & Expiry) => Promise<void>
  delete: (key: K, options?: CallOptions) => Promise<void>
  count: (bounds?: Bounds<K> & CallOptions, options?: CallOptions) => Promise<number>
  clear: (bounds?: Bounds<K> & CallOptions, options?: CallOptions) => Promise<void>
  /** `undefined` stands for an absent key. True if the key held `expected`, and is now set. */
  compareAndSet: (
    key: K,
    expected: V | undefined,
    next: V | undefined,
    options?: CallOptions & Expiry
  ) => Promise<boolean>
  /** Resolves to the new number. An absent key counts as 0, and only that is given the `ttl`. */
  increment: (key: K, by?: number, options?: CallOptions & Expiry) => Promise<number>
  /** The milliseconds that the key has left: `Infinity` if it lasts, `undefined` if absent. */
  ttl: (key: K, options?: CallOptions) => Promise<number | undefined>
  /** Gives the key a new `ttl`; `Infinity` makes it last. Resolves to whether the key exists. */
  expire: (key: K, ttl: number, options?: CallOptions) => Promise<boolean>
  load: (
    entries: Iterable<Entry<K, V> & Expiry> | AsyncIterable<Entry<K, V> & Expiry>,
    options?: LoadOptions
  ) => Promise<number>
  batch: (
    writes: ReadonlyArray<Write<K, V> & Expiry>,
    options?: CallOptions & Expiry
  ) => Promise<void>
  transaction: <T>(
    run: (tx: Transaction<K, V>) => T | Promise<T>,
    options?: CallOptions
  ) => Promise<T>
  watch: {
    (
      bounds: Bounds<K> & CallOptions & { since: string | null },
      options?: CallOptions
    ): Promise<ResumedWatch<K, V>>
    (
      bounds: Bounds<K> & CallOptions & { initial: boolean },
      options?: CallOptions
    ): Promise<InitialWatch<K, V>>
    (bounds?: Bounds<K> & CallOptions, options?: CallOptions): Promise<Watch<K, V>>
  }
  /** Waits for its turn: without a `timeout`, for as long as that takes. */
  lock: (name: string, options?: CallOptions & Expiry) => Promise<Lock>
  /** Resolves to `undefined` if the lock is taken. */
  tryLock: (name: string, options?: CallOptions & Expiry) => Promise<Lock | undefined>
}

/** One space of a snapshot. */
export interface SnapshotSpace<K = string, V = string> extends Reader<K, V> {
  count: (bounds?: Bounds<K> & CallOptions, options?: CallOptions) => Promise<number>
}

/** The whole mesh at one moment. Peers keep what it shows until it is closed. */
export interface Snapshot extends SnapshotSpace, AsyncDisposable {
  space: (<SK, SV>(open: Space<SK, SV>) => SnapshotSpace<SK, SV>) & SpaceOpener<'snapshot'>
  close: () => Promise<void>
}

export interface Settings {
  epsilon: number
  slack: number
  replicas: number
  minHolders?: number
  graceMs: number
  forgetAfterMs?: number
  maxLagMs?: number
  balance: 'keys' | 'bytes' | 'work' | 'mixed'
  policy: 'thrifty' | 'levels' | 'shift-only'
}

export interface PeerStatus {
  id: string
  name: string
  /** The version of rangemesh that it last ran. Undefined if that was before 0.2.0. */
  version: string | undefined
  state: 'joining' | 'up' | 'leaving' | 'down'
  /** It is set aside for delaying writes. `reasons` names the cause. */
  slow: boolean
  zone: string
  transient: boolean
  weight: number
  voter: boolean
  /** The users' data that it owns. */
  keys: number
  bytes: number
  /** Keys requested each second, lately. */
  work: number
  /** What `balance` measures, divided by its weight. This is what the mesh evens out. */
  load: number
  /** Bytes that it holds, copies included, and the most that it may. */
  stored: number
  capacity: number
  addresses: string[]
  /** Some reach it only through another member. */
  relayed: boolean
  /** Keys in which it differed from the other holders, since their owners started. */
  repaired: number
}

export interface RangeStatus {
  low: string | null
  high: string | null
  owner: string
  copies: string[]
  version: number
  keys: number
}

export interface Status {
  /** Peers and clients talk only to those with the same number. */
  protocol: number
  epoch: number
  settled: boolean
  /** Why the mesh is not settled, and whatever else is wrong, in words. */
  reasons: string[]
  /** What could be lost now with every key still served, such as `any one zone`. */
  survives: string
  /** What the mesh lacks to survive more, as a sentence. */
  advice: string | null
  /** Spans on their way to another owner. */
  moving: Array<{ low: string | null; high: string | null; from: string; to: string; keys: number }>
  imbalance: number | null
  settings: Required<Settings>
  moved: { keys: number; bytes: number; shifts: number; reorders: number }
  copied: { keys: number; bytes: number }
  /** In key order. */
  peers: PeerStatus[]
  ranges: RangeStatus[]
}

/** It names one of `space`, `blobs`, `facts` and `tables`. To write is to read as well. */
export interface Rule {
  /** `null` is the plain space. */
  space?: string | null
  blobs?: string
  facts?: string
  tables?: true
  /** How the keys start. In a tuple, `null` stands for any one element. */
  prefix?: string | Uint8Array | ReadonlyArray<TupleElement | null>
  access: 'read' | 'write'
}

/**
 * It has `rules`, or else `access`. With that, and none of `spaces`, `tables` and `facts`, the
 * invite covers every space.
 */
export interface InviteOptions {
  name: string
  rules?: readonly Rule[]
  access?: 'read' | 'write'
  /** `null` is the plain space. */
  spaces?: ReadonlyArray<string | null>
  /** Adds all tables. */
  tables?: boolean
  /** Adds these databases of facts. */
  facts?: readonly string[]
  /** `Infinity` is never. */
  expiresInMs?: number
  /** What its bearers may write in any hour: by default 1 GB. `Infinity` is no limit. */
  bytesPerHour?: number
}

export interface InviteInfo {
  name: string
  access: 'read' | 'write'
  /** `null` for every space. */
  spaces: Array<string | null> | null
  tables?: boolean
  facts?: string[]
  /** If it has these, the fields above only sum them up. */
  rules?: Rule[]
  /** If it may write: its quota, or `null` for none, and what it has written in the last hour. */
  bytesPerHour?: number | null
  usedBytes?: number
  /** As `Date.now()` counts, or `null` for never. */
  expiresAt: number | null
}

type StateListener = (event: CustomEvent<{ state: Mesh['state'] }>) => void

export interface ConnectOptions extends CallOptions {
  /** Resolves at once, and finds the mesh when it can. */
  lazy?: boolean
}

/** What a peer and a client both offer. */
export interface Mesh extends Space, AsyncDisposable {
  space: SpaceOpener<'space'>
  snapshot: (options?: CallOptions) => Promise<Snapshot>
  status: (options?: CallOptions) => Promise<Status>
  settled: (options?: CallOptions) => Promise<Status>
  configure: (settings: Partial<Settings>, options?: CallOptions) => Promise<void>
  createInvite: (invite: InviteOptions, options?: CallOptions) => Promise<string>
  /** Changes what is given and keeps the rest. Its bearers keep the same invite. */
  updateInvite: (
    name: string,
    changes: Omit<InviteOptions, 'name'>,
    options?: CallOptions
  ) => Promise<void>
  invites: (options?: CallOptions) => Promise<InviteInfo[]>
  revokeInvite: (name: string, options?: CallOptions) => Promise<void>
  /** Resolves to the new full invite. Every earlier invite ends, the limited ones too. */
  rotateSecret: (options?: CallOptions) => Promise<string>
  /** Whether it is in touch with some member of the mesh. */
  readonly state: 'online' | 'offline'
  addEventListener: (
    type: 'state',
    listener: StateListener,
    options?: { once?: boolean; signal?: AbortSignal }
  ) => void
  removeEventListener: (type: 'state', listener: StateListener) => void
  readonly stats: { requests: number; redirects: number }
  close: () => Promise<void>
}

export interface Peer extends Mesh {
  readonly id: string
  readonly name: string
  readonly invite: string
  /** The multiaddrs on which it listens, or those that it announces. */
  readonly addresses: string[]
  /**
   * Resolves when the peer has closed or left; rejects with the cause if it had to stop by itself.
   */
  readonly closed: Promise<void>
  leave: (options?: CallOptions) => Promise<void>
}

export interface PeerOptions extends Partial<Settings>, CallOptions {
  dir?: string
  join?: string
  name?: string
  listen?: string | string[]
  /** Addresses to give to others in place of those that it listens on. */
  announce?: string | string[]
  lan?: boolean
  capacity?: number
  /** What fails together. By default, the name of the host. */
  zone?: string
  /** It may vanish at any moment, as a laptop does. */
  transient?: boolean
  /** Its share of the load, beside the others'. */
  weight?: number
  /** Gets one line for each event that an operator would want to know of. */
  log?: (line: string) => void
}
