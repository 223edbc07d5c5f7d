import { syncFolder } from './atomic-file.js'
import type { Database } from './database.js'
import type { Stored } from './entry.js'
import { NativeBatch } from './leveldb/native-batch.js'

/** What LevelDB adds to each write, at the least. */
const WRITE_OVERHEAD_BYTES = 3

/**
 * One atomic write to LevelDB. It fills a native batch write by write, and keeps a list for another
 * attempt, which LevelDB takes only once it has been reopened.
 */
export class DiskBatch {
  readonly #files: Database
  readonly #keys: string[] = []
  readonly #values: Array<Stored | undefined> = []
  #native: NativeBatch | undefined
  #bytes = 0

  constructor(files: Database) {
    this.#files = files
    this.#native = files.isOpen ? NativeBatch.of(files.db) : undefined
  }

  /** Without a `value`, it deletes. */
  add(key: string, value?: Stored): void {
    this.#keys.push(key)
    this.#values.push(value)
    this.#bytes += WRITE_OVERHEAD_BYTES + key.length + (value?.length ?? 0)
    this.#native?.add(key, value)
  }

  async write(): Promise<void> {
    const padded = this.#files.padding.before(this.#bytes)
    if (padded !== undefined) await padded
    await this.#takeNative().write(this.#bytes)
    // There LevelDB's fsync leaves the data in the drive's cache. Node's empties that cache,
    // whatever the file.
    if (process.platform === 'darwin') await syncFolder(this.#files.location)
  }

  #takeNative(): NativeBatch {
    const { db } = this.#files
    const filled = this.#native
    this.#native = undefined
    if (filled?.db === db) return filled
    const again = NativeBatch.of(db)
    for (const [i, key] of this.#keys.entries()) again.add(key, this.#values[i])
    return again
  }
}
