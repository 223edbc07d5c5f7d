import { mkdir } from 'node:fs/promises'
import type { AbstractSnapshot } from 'abstract-level'
import { syncFolder } from './atomic-file.js'
import { Database } from './database.js'
import type { Batch, Engine } from './engine.js'
import { KEY_PREFIX } from './entry.js'
import { freeSpaceOf } from './free-space.js'
import { Health } from './health.js'
import { KeyFilter } from './key-filter.js'
import { type Level, checkedIterator } from './leveldb/checked-iterator.js'
import { useUpMaps } from './leveldb/unmapped.js'
import { type Verified, markClosed, verify } from './leveldb/verify.js'
import {
  LARGE_PAGE_ENTRIES,
  NATIVE_BATCH_BYTES,
  NATIVE_ENTRY_BYTES,
  PRESENCE_CHECK_MS
} from './limits.js'
import { log } from './log.js'
import { reportNativeGarbage } from './native-garbage.js'
import { presenceCheck } from './presence.js'
import { Scrubber } from './scrubber.js'

const SYNC = { sync: true }

/** `location` is LevelDB's folder within the data directory `dir`, whose mutex the caller has. */
export async function openDiskEngine(dir: string, location: string): Promise<Engine> {
  if ((await mkdir(location, { recursive: true })) !== undefined) await syncFolder(dir)
  const [verified, freeBytes] = await Promise.all([
    verify(location),
    freeSpaceOf(location),
    useUpMaps()
  ])
  const health = new Health(dir)
  const files = new Database(location, health)
  await files.open(verified)
  return new DiskEngine(health, files, verified.later, freeBytes)
}

class DiskEngine implements Engine {
  readonly health: Health
  readonly files: Database
  readonly freeBytes: () => number
  readonly db: Engine['db'] = {
    iterator: options => checkedIterator(this.files.db, options, this.health),
    snapshot: () => this.files.db.snapshot()
  }
  readonly #filter: KeyFilter
  readonly #scrubber: Scrubber
  readonly #throwIfGone: () => void
  readonly #timer: NodeJS.Timeout
  #keyBuffer: { db: Level; chars: number } | undefined

  constructor(health: Health, files: Database, checks: Verified['later'], freeBytes: () => number) {
    this.health = health
    this.files = files
    this.freeBytes = freeBytes
    this.#throwIfGone = presenceCheck(health.place, files.location)
    this.#filter = new KeyFilter(files)
    this.#scrubber = new Scrubber(
      checks,
      () => verify(files.location, 0),
      error => health.fail(error)
    )
    this.#timer = setInterval(() => {
      this.checkPresent()
      try {
        files.measureHistory()
      } catch (error) {
        log('could not measure the history: %s', error)
      }
    }, PRESENCE_CHECK_MS).unref()
  }

  checkPresent(): void {
    try {
      this.#throwIfGone()
    } catch (error) {
      this.health.fail(error)
    }
  }

  get(key: string, snapshot?: AbstractSnapshot): string | undefined {
    // A snapshot may have a key that was deleted before the filter was built.
    if (snapshot === undefined && this.#filter.lacks(key)) return undefined
    // getSync copies the key into a buffer that it grows only when filled to the last byte, so it
    // would look up a shortened key if a two-byte character met the end. An ASCII key grows the
    // buffer reliably.
    const { db } = this.files
    if (this.#keyBuffer?.db !== db || key.length > this.#keyBuffer.chars) {
      db.getSync(' '.repeat(key.length * 4 + 1))
      this.#keyBuffer = { db, chars: key.length * 2 }
    }
    if (snapshot !== undefined) return db.getSync(key, { snapshot })
    const stored = db.getSync(key)
    if (stored === undefined) this.#filter.noteMiss()
    return stored
  }

  batch(): Batch {
    const { files } = this
    // LevelDB's batch serves one attempt, and ends with a reopening. Another is made from these.
    const keys: string[] = []
    const values: Array<string | undefined> = []
    let native = files.isOpen ? files.db.batch() : undefined
    const entryKeys: string[] = []
    let bytes = NATIVE_BATCH_BYTES
    const add = (key: string, value?: string): void => {
      keys.push(key)
      values.push(value)
      bytes += key.length + (value?.length ?? 0)
      if (native?.db.status === 'open') addTo(native, key, value)
    }
    return {
      put(key, value) {
        add(key, value)
        if (key.startsWith(KEY_PREFIX)) entryKeys.push(key)
      },
      delete: add,
      commit: async () => {
        const batch = native?.db === files.db ? native : files.db.batch()
        if (batch !== native) keys.forEach((key, i) => addTo(batch, key, values[i]))
        native = undefined
        await this.#filter.during(entryKeys, () => batch.write(SYNC))
        // There LevelDB's fsync leaves the data in the drive's cache. Node's empties that cache,
        // whatever the file.
        if (process.platform === 'darwin') await syncFolder(files.location)
        // Its buffer grew by doubling.
        reportNativeGarbage(2 * bytes)
      }
    }
  }

  afterRead(entries: number, bytes: number): void {
    // Large pages come from bulk work, which can better afford a collection than the memory.
    reportNativeGarbage(
      (bytes + entries * NATIVE_ENTRY_BYTES) * (entries < LARGE_PAGE_ENTRIES ? 1 : 2)
    )
  }

  async close(): Promise<void> {
    clearInterval(this.#timer)
    await Promise.all([this.#filter.stop(), this.#scrubber.stop()])
    this.checkPresent()
    await this.files.close()
    // Without this record, the next start merely takes this stop for a crash.
    if (this.health.failure === undefined) await markClosed(this.files.location).catch(() => {})
  }
}

function addTo(batch: ReturnType<Level['batch']>, key: string, value?: string): void {
  if (value === undefined) batch.del(key)
  else batch.put(key, value)
}
