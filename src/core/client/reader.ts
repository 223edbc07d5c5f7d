import type { CallOptions, Entry, Reader } from '../../api.js'
import { GET_KEYS } from '../../limits.js'
import type { Bytes } from '../../model/keys/bytes.js'
import type { Codec } from '../../model/keys/codec.js'
import type { Range } from '../../model/keys/range.js'
import { abortable } from './abort.js'
import { checkBounds, checkList, checkOptions } from './arguments.js'
import { resultsOf } from './results.js'

/** Where reads of stored keys come from: the mesh, or a transaction's view of it. */
export interface Source {
  read: (
    key: Bytes,
    options: CallOptions,
    resolve: (value: Bytes | undefined) => void,
    reject: (error: unknown) => void
  ) => void
  pages: (
    range: Range,
    reverse: boolean,
    limit: number,
    options: CallOptions
  ) => AsyncIterable<{ keys: readonly Bytes[]; values: readonly Bytes[]; isAscii?: boolean }>
}

const KEYS_AT_ONCE = 8 * GET_KEYS

export function createReader<K, V>(source: Source, codec: Codec<K, V>): Reader<K, V> {
  const read = (key: Bytes, options: CallOptions): Promise<V | undefined> =>
    new Promise((resolve, reject) => {
      source.read(
        key,
        options,
        value => {
          try {
            resolve(codec.toValue(key, value))
          } catch (error) {
            reject(error)
          }
        },
        reject
      )
    })
  // Made once: V8 gives each generator function a prototype, and its objects a shape, of their own.
  async function* scan(
    ...[bounds, given]: Parameters<Reader<K, V>['scan']>
  ): AsyncGenerator<Array<Entry<K, V>>> {
    const options = checkBounds('scan', bounds, given)
    const { reverse = false, limit = Infinity } = options
    const pages = source.pages(codec.range(options), reverse, limit, options)
    for await (const { keys, values, isAscii = false } of pages) {
      yield codec.toEntries(keys, values, isAscii)
    }
  }
  return {
    get(key, given) {
      try {
        const options = checkOptions('call', given)
        const stored = codec.key(key)
        return options.signal === undefined
          ? read(stored, options)
          : abortable(options.signal, () => read(stored, options))
      } catch (error) {
        return Promise.reject(error as Error)
      }
    },
    async getMany(keys, given) {
      const options = checkOptions('call', given)
      const stored = checkList(keys, 'keys').map(key => codec.key(key))
      const values: Array<V | undefined> = []
      for (let at = 0; at < stored.length; at += KEYS_AT_ONCE) {
        const some = stored.slice(at, at + KEYS_AT_ONCE)
        const readAll = (): Promise<Array<V | undefined>> =>
          Promise.all(some.map(key => read(key, options)))
        values.push(...(await abortable(options.signal, readAll)))
      }
      return values
    },
    scan: (bounds, given) => resultsOf(() => scan(bounds, given))
  }
}
