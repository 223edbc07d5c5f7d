import { statfsSync } from 'node:fs'
import type { AbstractSnapshot } from 'abstract-level'
import { ClassicLevel } from 'classic-level'
import type { Range } from '../../model/keys/range.js'
import { syncFolder } from './atomic-file.js'
import type { Batch, Engine } from './engine.js'
import { KEY_PREFIX } from './entry.js'
import { corrupt, diskFailure } from './failures.js'
import { Health } from './health.js'
import { KeyFilter } from './key-filter.js'
import { Damage } from './leveldb/cursor.js'
import { type Verified, markClosed, unmarkClosed, verify } from './leveldb/verify.js'
import {
  DISK_RESERVE_BYTES,
  LARGE_PAGE_ENTRIES,
  LEVELDB_SIZES,
  NATIVE_BATCH_BYTES,
  NATIVE_ENTRY_BYTES,
  PRESENCE_CHECK_MS
} from './limits.js'
import { reportNativeGarbage } from './native-garbage.js'
import { presenceCheck } from './presence.js'
import { Reclaimer } from './reclaimer.js'
import { Scrubber } from './scrubber.js'

const SYNC = { sync: true }

/** `location` is LevelDB's folder within the data directory `dir`, whose mutex the caller has. */
export async function openDiskEngine(dir: string, location: string): Promise<Engine> {
  try {
    // Verify first: opening replays the log, skips what is damaged in it, and deletes the evidence.
    const { later } = await verify(location)
    await unmarkClosed(location)
    const db = new ClassicLevel(location, LEVELDB_SIZES)
    await db.open()
    return new DiskEngine(dir, db, later)
  } catch (error) {
    throw failureOf(dir, error)
  }
}

function failureOf(dir: string, error: unknown): Error {
  return error instanceof Damage ? corrupt(dir, error.message) : diskFailure(dir, error)
}

class DiskEngine implements Engine {
  readonly health: Health
  readonly db: ClassicLevel
  readonly #filter: KeyFilter
  readonly #reclaimer: Reclaimer
  readonly #scrubber: Scrubber
  readonly #throwIfGone: () => void
  readonly #presenceTimer: NodeJS.Timeout
  #longestKeyChars = 0

  constructor(dir: string, db: ClassicLevel, checks: Verified['later']) {
    this.health = new Health(dir)
    this.db = db
    this.#throwIfGone = presenceCheck(dir, db.location)
    this.#filter = new KeyFilter(db)
    this.#reclaimer = new Reclaimer(db)
    this.#scrubber = new Scrubber(checks, error => {
      this.health.fail(failureOf(dir, error))
    })
    this.#presenceTimer = setInterval(() => {
      this.checkPresent()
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
    if (key.length > this.#longestKeyChars) {
      this.#longestKeyChars = key.length * 2
      this.db.getSync(' '.repeat(this.#longestKeyChars * 2 + 1))
    }
    if (snapshot !== undefined) return this.db.getSync(key, { snapshot })
    const stored = this.db.getSync(key)
    if (stored === undefined) this.#filter.noteMiss()
    return stored
  }

  batch(): Batch {
    const batch = this.db.batch()
    const entryKeys: string[] = []
    let bytes = NATIVE_BATCH_BYTES
    return {
      put(key, value) {
        bytes += key.length + value.length
        batch.put(key, value)
        if (key.startsWith(KEY_PREFIX)) entryKeys.push(key)
      },
      delete(key) {
        bytes += key.length
        batch.del(key)
      },
      commit: async () => {
        await this.#filter.during(entryKeys, () => batch.write(SYNC))
        // There LevelDB's fsync leaves the data in the drive's cache. Node's empties that cache,
        // whatever the file.
        if (process.platform === 'darwin') await syncFolder(this.db.location)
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

  reclaim(range: Range & { high: string }): void {
    this.#reclaimer.add(range)
  }

  freeBytes(): number {
    const { bavail, blocks, bsize } = statfsSync(this.db.location)
    const reserve = Math.min(DISK_RESERVE_BYTES, (blocks * bsize) / 4)
    return Math.max(0, Math.floor(bavail * bsize - reserve))
  }

  async close(): Promise<void> {
    clearInterval(this.#presenceTimer)
    await Promise.all([this.#filter.stop(), this.#reclaimer.stop(), this.#scrubber.stop()])
    this.checkPresent()
    await this.db.close()
    // Without this record, the next start merely takes this stop for a crash.
    if (this.health.failure === undefined) await markClosed(this.db.location).catch(() => {})
  }
}
