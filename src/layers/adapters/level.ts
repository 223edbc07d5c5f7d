import {
  type AbstractChainedBatch,
  type AbstractDatabaseOptions,
  type AbstractIterator,
  AbstractLevel,
  type AbstractSnapshot
} from 'abstract-level'
import type { Mesh } from '../../api.js'
import { LevelBatch } from './level-batch.js'
import { boundsOf, LevelIterator, type RangeOptions } from './level-iterator.js'
import { LevelSnapshot } from './level-snapshot.js'
import { type ByteWrite, OrderedSpace } from './ordered-space.js'

export interface RangemeshLevelOptions<K, V> extends AbstractDatabaseOptions<K, V> {
  /** The space that holds the database; `level` by default. */
  name?: string
}

type Operation =
  { type: 'put'; key: Uint8Array; value: Uint8Array } | { type: 'del'; key: Uint8Array }

interface ReadOptions {
  snapshot?: LevelSnapshot
}

// A plain scan is not a snapshot, every read goes over the network, and a space exists without
// being created.
const MANIFEST = {
  encodings: { view: true },
  has: true,
  permanence: true,
  signals: { iterators: true },
  implicitSnapshots: false,
  explicitSnapshots: true,
  getSync: false,
  createIfMissing: false,
  errorIfExists: false
}

/**
 * An `abstract-level` database in one space of a mesh. Closing it leaves the handle open. Its
 * formats are those that `level` and `memory-level` declare, so that code typed for them takes it
 * too.
 */
export class RangemeshLevel<K = string, V = string> extends AbstractLevel<
  string | Buffer | Uint8Array,
  K,
  V
> {
  readonly #space: OrderedSpace

  constructor(handle: Mesh, options: RangemeshLevelOptions<K, V> = {}) {
    const { name = 'level', ...others } = options
    const space = new OrderedSpace(handle, name)
    super(MANIFEST, others)
    this.#space = space
  }

  /**
   * Level code counts on `close()` to see its last writes through, and the handle is likely to be
   * closed next.
   */
  protected async _close(): Promise<void> {
    await this.#space.idle()
  }

  protected _get(key: Uint8Array, options?: ReadOptions): Promise<Uint8Array | undefined> {
    return (options?.snapshot ?? this.#space).get(key)
  }

  protected _getMany(
    keys: Uint8Array[],
    options?: ReadOptions
  ): Promise<Array<Uint8Array | undefined>> {
    return (options?.snapshot ?? this.#space).getMany(keys)
  }

  protected async _has(key: Uint8Array, options?: ReadOptions): Promise<boolean> {
    return (await this._get(key, options)) !== undefined
  }

  protected async _hasMany(keys: Uint8Array[], options?: ReadOptions): Promise<boolean[]> {
    return (await this._getMany(keys, options)).map(value => value !== undefined)
  }

  protected _put(key: Uint8Array, value: Uint8Array): Promise<void> {
    return this.#space.write({ type: 'put', key, value })
  }

  protected _del(key: Uint8Array): Promise<void> {
    return this.#space.write({ type: 'delete', key })
  }

  protected _batch(operations: Operation[]): Promise<void> {
    return this.#space.batch(operations.map(toWrite))
  }

  protected _chainedBatch(): AbstractChainedBatch<this, Uint8Array, Uint8Array> {
    return new LevelBatch(this, this.#space)
  }

  protected _clear(options: RangeOptions): Promise<void> {
    const limit = options.limit < 0 ? undefined : options.limit
    const { reverse, snapshot } = options
    return this.#space.clear({ ...boundsOf(options), limit, reverse }, snapshot?.frozen)
  }

  protected _snapshot(options: object): AbstractSnapshot {
    return new LevelSnapshot(this.#space, options)
  }

  protected _iterator(options: RangeOptions): AbstractIterator<this, Uint8Array, Uint8Array> {
    return new LevelIterator(this, this.#space, options)
  }
}

function toWrite(operation: Operation): ByteWrite {
  return operation.type === 'put'
    ? { type: 'put', key: operation.key, value: operation.value }
    : { type: 'delete', key: operation.key }
}
