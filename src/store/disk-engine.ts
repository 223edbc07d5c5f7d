import { statfsSync } from 'node:fs'
import { join } from 'node:path'
import { ClassicLevel } from 'classic-level'
import type { Range } from '../keys/range.js'
import { syncFolder } from './atomic-file.js'
import { type Ballast, holdBallast } from './ballast.js'
import type { Batch, Engine } from './engine.js'
import { corrupt, diskFailure } from './failures.js'
import { Damage } from './leveldb/cursor.js'
import { markClosed, unmarkClosed, verify } from './leveldb/verify.js'
import { BALLAST_BYTES_PER_MS, BALLAST_FROM_BYTES, BALLAST_WAIT_MS, DISK_RESERVE_BYTES, LARGE_PAGE_ENTRIES, LEVELDB_SIZES, MAX_REUSED_BATCH_BYTES, NATIVE_ENTRY_BYTES } from './limits.js'
import { reportNativeGarbage } from './native-garbage.js'
import { Reclaimer } from './reclaimer.js'
import { Scrubber } from './scrubber.js'

/**
 * The implementor's side of an abstract-level chained batch. The public side makes several objects for each
 * key, and a new native batch for each commit, whose memory only the garbage collector gives back.
 */
interface NativeBatch {
  _put: (key: string, value: string) => void
  _del: (key: string) => void
  _write: (options: { sync: boolean }) => Promise<void>
  _clear: () => void
  close: () => Promise<void>
}

const SYNC = { sync: true }

/** `location` is LevelDB's folder within the data directory `dir`, which the caller has locked. `spillDir` is for temporary files. */
export async function openDiskEngine (dir: string, location: string, spillDir: string): Promise<Engine> {
  try {
    // Verify first: opening replays the log, skips what is damaged in it, and deletes the evidence.
    const { tableBytes, later } = await verify(location)
    await unmarkClosed(location)
    const db = new ClassicLevel(location, LEVELDB_SIZES)
    await db.open()
    const engine = new DiskEngine(dir, db, join(spillDir, 'ballast'), new Scrubber(later))
    engine.grow(tableBytes)
    await engine.awaitBallast(BALLAST_WAIT_MS)
    return engine
  } catch (error) {
    throw failureOf(dir, error)
  }
}

function failureOf (dir: string, error: unknown): Error {
  return error instanceof Damage ? corrupt(dir, error.message) : diskFailure(dir, error)
}

class DiskEngine implements Engine {
  readonly place: string
  readonly db: ClassicLevel
  readonly #reclaimer: Reclaimer
  readonly #scrubber: Scrubber
  readonly #spareBatches: NativeBatch[] = []
  readonly #ballastFolder: string
  #ballast: Ballast | undefined
  #grownBytes = 0
  #longestKeyChars = 0

  constructor (dir: string, db: ClassicLevel, ballastFolder: string, scrubber: Scrubber) {
    this.place = dir
    this.db = db
    this.#reclaimer = new Reclaimer(db)
    this.#ballastFolder = ballastFolder
    this.#scrubber = scrubber
  }

  checkIntact (): void {
    if (this.#scrubber.damage !== undefined) throw failureOf(this.place, this.#scrubber.damage)
  }

  grow (bytes: number): void {
    this.#grownBytes += bytes
    if (this.#grownBytes >= BALLAST_FROM_BYTES) this.#ballast ??= holdBallast(this.#ballastFolder)
  }

  /** Each table that is opened before the ballast is in place takes a mapping from it for good. */
  awaitBallast (mostMs: number): Promise<void> {
    return new Promise(resolve => {
      const timer = setTimeout(resolve, mostMs)
      void Promise.resolve(this.#ballast?.ready).then(() => {
        clearTimeout(timer)
        resolve()
      })
    })
  }

  get (key: string): string | undefined {
    // getSync copies the key into a buffer that it grows only when filled to the last byte, so it would look
    // up a shortened key if a two-byte character met the end. An ASCII key grows the buffer reliably.
    if (key.length > this.#longestKeyChars) {
      this.#longestKeyChars = key.length * 2
      this.db.getSync(' '.repeat(this.#longestKeyChars * 2 + 1))
    }
    return this.db.getSync(key)
  }

  batch (): Batch {
    const native = this.#spareBatches.pop() ?? this.db.batch() as unknown as NativeBatch
    let bytes = 0
    return {
      put (key, value) {
        bytes += key.length + value.length
        native._put(key, value)
      },
      delete (key) {
        bytes += key.length
        native._del(key)
      },
      commit: async () => {
        this.checkIntact()
        this.grow(bytes)
        if (bytes > 10 * BALLAST_BYTES_PER_MS) await this.awaitBallast(Math.min(bytes / BALLAST_BYTES_PER_MS, BALLAST_WAIT_MS / 3))
        await native._write(SYNC)
        // There LevelDB's fsync leaves the data in the drive's cache. Node's empties that cache, whatever the file.
        if (process.platform === 'darwin') await syncFolder(this.db.location)
        native._clear()
        if (bytes <= MAX_REUSED_BATCH_BYTES) this.#spareBatches.push(native)
        else await native.close().then(() => { reportNativeGarbage(bytes) })
      }
    }
  }

  afterRead (entries: number, bytes: number): void {
    // Large pages come from bulk work, which can better afford a collection than the memory.
    reportNativeGarbage((bytes + entries * NATIVE_ENTRY_BYTES) * (entries < LARGE_PAGE_ENTRIES ? 1 : 2))
  }

  reclaim (range: Range & { high: string }): void {
    this.#reclaimer.add(range)
  }

  freeBytes (): number {
    const { bavail, blocks, bsize } = statfsSync(this.db.location)
    return Math.max(0, Math.floor(bavail * bsize - Math.min(DISK_RESERVE_BYTES, blocks * bsize / 4)))
  }

  async close (intact: boolean): Promise<void> {
    await Promise.all([this.#reclaimer.stop(), this.#scrubber.stop(), this.#ballast?.release()])
    await this.db.close()
    // Without the mark, the next start merely takes this stop for a crash.
    if (intact) await markClosed(this.db.location).catch(() => {})
  }
}
