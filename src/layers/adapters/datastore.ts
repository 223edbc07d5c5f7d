import {
  type Batch,
  type Datastore,
  Key,
  type KeyQuery,
  type Pair,
  type Query
} from 'interface-datastore'
import { NotFoundError } from 'interface-store'
import type { CallOptions, Mesh } from '../../api.js'
import { checkOptions } from '../../core/client/layer-host.js'
import { groups } from './groups.js'
import { type ByteWrite, copyOf, OrderedSpace } from './ordered-space.js'

export interface RangemeshDatastoreOptions {
  /** The space that holds the datastore; `datastore` by default. */
  name?: string
}

/** What `Query` and `KeyQuery` have in common. */
interface Selection<T> extends Pick<Query, 'prefix' | 'offset' | 'limit'> {
  filters?: Array<(item: T) => boolean>
  orders?: Array<(a: T, b: T) => number>
}

/** An `interface-datastore` in one space of a mesh. */
export class RangemeshDatastore implements Datastore {
  readonly #space: OrderedSpace

  constructor(handle: Mesh, options: RangemeshDatastoreOptions = {}) {
    this.#space = new OrderedSpace(handle, options.name ?? 'datastore')
  }

  async has(key: Key, options?: CallOptions): Promise<boolean> {
    return (await this.#space.get(key.uint8Array(), callOptions(options))) !== undefined
  }

  async get(key: Key, options?: CallOptions): Promise<Uint8Array> {
    return found(key, await this.#space.get(key.uint8Array(), callOptions(options)))
  }

  async put(key: Key, value: Uint8Array, options?: CallOptions): Promise<Key> {
    await this.#space.write({ type: 'put', key: key.uint8Array(), value }, callOptions(options))
    return key
  }

  async delete(key: Key, options?: CallOptions): Promise<void> {
    await this.#space.write({ type: 'delete', key: key.uint8Array() }, callOptions(options))
  }

  async *getMany(
    source: Iterable<Key> | AsyncIterable<Key>,
    options?: CallOptions
  ): AsyncGenerator<Pair> {
    for await (const keys of groups(source, copyOfKey)) {
      const values = await this.#space.getMany(
        keys.map(key => key.uint8Array()),
        callOptions(options)
      )
      for (const [i, key] of keys.entries()) yield { key, value: found(key, values[i]) }
    }
  }

  async *putMany(
    source: Iterable<Pair> | AsyncIterable<Pair>,
    options?: CallOptions
  ): AsyncGenerator<Key> {
    const take = ({ key, value }: Pair): Pair => ({ key: copyOfKey(key), value: copyOf(value) })
    for await (const pairs of groups(source, take)) {
      await this.#space.load(
        pairs.map(({ key, value }) => ({ key: key.uint8Array(), value })),
        callOptions(options)
      )
      yield* pairs.map(({ key }) => key)
    }
  }

  async *deleteMany(
    source: Iterable<Key> | AsyncIterable<Key>,
    options?: CallOptions
  ): AsyncGenerator<Key> {
    for await (const keys of groups(source, copyOfKey)) {
      await this.#space.batch(
        keys.map(key => ({ type: 'delete', key: key.uint8Array() })),
        callOptions(options)
      )
      yield* keys
    }
  }

  batch(): Batch {
    let writes: ByteWrite[] = []
    return {
      put: (key, value) => {
        writes.push({ type: 'put', key: copyOf(key.uint8Array()), value: copyOf(value) })
      },
      delete: key => {
        writes.push({ type: 'delete', key: copyOf(key.uint8Array()) })
      },
      commit: async options => {
        const committing = writes
        writes = []
        try {
          await this.#space.batch(committing, callOptions(options))
        } catch (error) {
          // Otherwise a second try would succeed, having written nothing.
          writes = committing.concat(writes)
          throw error
        }
      }
    }
  }

  query(query: Query, options?: CallOptions): AsyncGenerator<Pair> {
    return this.#select(query, pair => pair, options)
  }

  queryKeys(query: KeyQuery, options?: CallOptions): AsyncGenerator<Key> {
    return this.#select(query, pair => pair.key, options)
  }

  async *#select<T>(
    query: Selection<T>,
    pick: (pair: Pair) => T,
    options?: CallOptions
  ): AsyncGenerator<T> {
    const { prefix = '', filters = [], orders = [], offset = 0, limit = Infinity } = query
    if (limit <= 0) return
    const end = offset + limit
    const entries = this.#space.scan({
      prefix: new TextEncoder().encode(prefix),
      limit: filters.length + orders.length === 0 && end !== Infinity ? end : undefined,
      ...callOptions(options)
    })
    async function* matches(): AsyncGenerator<T> {
      for await (const { key, value } of entries) {
        const item = pick({ key: new Key(key, false), value })
        if (filters.every(filter => filter(item))) yield item
      }
    }
    let position = 0
    for await (const item of orders.length === 0 ? matches() : await sorted(matches(), orders)) {
      if (position++ >= offset) yield item
      if (position >= end) return
    }
  }
}

/** libp2p hands a datastore the options of its own calls, which hold much else. */
function callOptions(options: CallOptions | undefined): CallOptions {
  return checkOptions('call', { signal: options?.signal, timeout: options?.timeout })
}

/** A `Key` that was made of a buffer goes on using it. */
function copyOfKey(key: Key): Key {
  return new Key(copyOf(key.uint8Array()), false)
}

function found(key: Key, value: Uint8Array | undefined): Uint8Array {
  if (value === undefined) throw new NotFoundError(`The datastore has no key ${key.toString()}`)
  return value
}

/** One sort after another, as other datastores do it, so the last order counts most. */
async function sorted<T>(
  items: AsyncIterable<T>,
  orders: Array<(a: T, b: T) => number>
): Promise<T[]> {
  const all = []
  for await (const item of items) all.push(item)
  for (const order of orders) all.sort(order)
  return all
}
