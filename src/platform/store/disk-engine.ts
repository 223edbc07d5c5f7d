import { mkdir } from 'node:fs/promises'
import type { AbstractSnapshot } from 'abstract-level'
import { syncFolder } from './atomic-file.js'
import { BinarySpaces } from './binary-spaces.js'
import { Database } from './database.js'
import { DiskBatch } from './disk-batch.js'
import type { Batch, Engine } from './engine.js'
import type { Stored } from './entry.js'
import { freeSpaceOf } from './free-space.js'
import { Health } from './health.js'
import { KeyFilter } from './key-filter.js'
import { type Level, checkedIterator } from './leveldb/checked-iterator.js'
import { useUpMaps } from './leveldb/unmapped.js'
import { type Verified, markClosed, verify } from './leveldb/verify.js'
import { LARGE_PAGE_ENTRIES, NATIVE_ENTRY_BYTES, PRESENCE_CHECK_MS } from './limits.js'
import { log } from './log.js'
import { reportNativeGarbage } from './native-garbage.js'
import { presenceCheck } from './presence.js'
import { Scrubber } from './scrubber.js'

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
  try {
    const binary = new BinarySpaces(files.db)
    return new DiskEngine({ health, files, binary, freeBytes }, verified.later)
  } catch (error) {
    await files.close()
    throw error
  }
}

type Parts = Pick<Engine, 'health' | 'freeBytes'> & { files: Database; binary: BinarySpaces }

class DiskEngine implements Engine {
  readonly health: Health
  readonly files: Database
  readonly freeBytes: () => number
  readonly db: Engine['db'] = {
    iterator: options => {
      const encoding = this.#binary.overlaps(options) ? 'buffer' : 'utf8'
      return checkedIterator(this.files.db, options, encoding, this.health)
    },
    snapshot: () => this.files.db.snapshot()
  }
  readonly #binary: BinarySpaces
  readonly #filter: KeyFilter
  readonly #scrubber: Scrubber
  readonly #throwIfGone: () => void
  readonly #timer: NodeJS.Timeout
  #keyBuffer: { db: Level; chars: number } | undefined

  constructor({ health, files, binary, freeBytes }: Parts, checks: Verified['later']) {
    this.#binary = binary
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

  get(key: string, keyHash: number, snapshot?: AbstractSnapshot): Stored | undefined {
    // A snapshot may have a key that was deleted before the filter was built.
    if (snapshot === undefined && this.#filter.lacks(keyHash)) return undefined
    // getSync copies the key into a buffer that it grows only when filled to the last byte, so it
    // would look up a shortened key if a two-byte character met the end. An ASCII key grows the
    // buffer reliably.
    const { db } = this.files
    if (this.#keyBuffer?.db !== db || key.length > this.#keyBuffer.chars) {
      db.getSync(' '.repeat(key.length * 4 + 1))
      this.#keyBuffer = { db, chars: key.length * 2 }
    }
    const valueEncoding = this.#binary.has(key) ? 'buffer' : 'utf8'
    // Without options, abstract-level takes a shorter way.
    const isPlain = valueEncoding === 'utf8' && snapshot === undefined
    const stored = isPlain
      ? db.getSync(key)
      : db.getSync<string, Stored>(key, { snapshot, valueEncoding })
    if (stored === undefined && snapshot === undefined) this.#filter.noteMiss()
    return stored
  }

  batch(): Batch {
    const batch = new DiskBatch(this.files)
    const keyHashes: number[] = []
    return {
      put: (key, value, keyHash) => {
        const note = typeof value === 'string' ? undefined : this.#binary.add(key)
        if (note !== undefined) batch.add(...note)
        batch.add(key, value)
        if (keyHash !== undefined) keyHashes.push(keyHash)
      },
      delete: key => batch.add(key),
      commit: () =>
        this.#filter.during(keyHashes, () => {
          const written = batch.write()
          // A sync succeeds on a deleted file too. This looks while the disk is at work.
          this.checkPresent()
          return written
        })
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
