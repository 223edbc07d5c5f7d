import type { BatchOperation } from 'classic-level'
import { BULK_BYTES } from '../../limits.js'
import { syncFolder } from './atomic-file.js'
import type { Database } from './database.js'
import type { Stored } from './entry.js'
import type { Level } from './leveldb/checked-iterator.js'
import { NATIVE_BATCH_BYTES } from './limits.js'
import { reportNativeGarbage } from './native-garbage.js'

const SYNC = { sync: true }
const AS_BYTES = { valueEncoding: 'buffer' }
/** So many writes can be handed to LevelDB in one call, without holding up the event loop. */
const FEW_WRITES = 256

/**
 * One atomic write to LevelDB. As a rule it fills a chained batch, write by write. That serves one
 * attempt, and keeps its memory until a full garbage collection. So another attempt, and a few
 * large values, are handed over as a list.
 */
export class DiskBatch {
  readonly #files: Database
  readonly #keys: string[] = []
  readonly #values: Array<Stored | undefined> = []
  #chained: ReturnType<Level['batch']> | undefined
  #chainedBytes = NATIVE_BATCH_BYTES

  constructor(files: Database) {
    this.#files = files
    this.#chained = files.isOpen ? files.db.batch() : undefined
  }

  /** Without a `value`, it deletes. */
  add(key: string, value?: Stored): void {
    this.#keys.push(key)
    this.#values.push(value)
    const valueBytes = value?.length ?? 0
    if (valueBytes > BULK_BYTES && this.#keys.length <= FEW_WRITES) void this.#unchain()?.close()
    const chained = this.#chained
    if (chained?.db.status !== 'open') return
    this.#chainedBytes += key.length + valueBytes
    if (value === undefined) chained.del(key)
    else if (typeof value === 'string') chained.put(key, value)
    else chained.put(key, value, AS_BYTES)
  }

  async write(): Promise<void> {
    const { db, location } = this.#files
    const chained = this.#unchain()
    await (chained?.db === db ? chained.write(SYNC) : db.batch(this.#list(), SYNC))
    // There LevelDB's fsync leaves the data in the drive's cache. Node's empties that cache,
    // whatever the file.
    if (process.platform === 'darwin') await syncFolder(location)
    // Its buffer grew by doubling.
    reportNativeGarbage(2 * this.#chainedBytes)
  }

  #unchain(): ReturnType<Level['batch']> | undefined {
    const chained = this.#chained
    this.#chained = undefined
    return chained
  }

  #list(): Array<BatchOperation<Level, string, Stored>> {
    return this.#keys.map((key, i) => {
      const value = this.#values[i]
      if (value === undefined) return { type: 'del', key }
      return { type: 'put', key, value, ...(typeof value !== 'string' && AS_BYTES) }
    })
  }
}
