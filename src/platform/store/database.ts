import { type FSWatcher, statSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { syncFolder } from './atomic-file.js'
import type { Files } from './engine.js'
import type { Health } from './health.js'
import { Level } from './leveldb/checked-iterator.js'
import { LogPadding } from './leveldb/padding.js'
import { hasReplayed, replay } from './leveldb/replay.js'
import { type Verified, unmarkClosed, verify } from './leveldb/verify.js'
import { watchTables } from './leveldb/watch-tables.js'
import { LEVELDB_SIZES } from './limits.js'

/**
 * The LevelDB at one place, across reopenings. Only those make it forget a compaction that failed,
 * after which it refuses every write, and make it start its `LOG` and its manifest afresh.
 */
export class Database implements Files {
  readonly location: string
  readonly padding: LogPadding
  historyBytes = 0
  readonly #health: Health
  #db: Level | undefined
  #watcher: FSWatcher | undefined
  /** The logs whose writes are not known to be in LevelDB. */
  #logs: Buffer[] = []
  #manifest = { name: '', bytesAtOpen: 0 }

  constructor(location: string, health: Health) {
    this.location = location
    this.padding = new LogPadding(location)
    this.#health = health
  }

  get isOpen(): boolean {
    return this.#db !== undefined
  }

  get db(): Level {
    if (this.#db === undefined) throw new Error('its store is being reopened')
    return this.#db
  }

  /** Verify first: opening skips what is damaged in the log, and deletes the evidence. */
  async open({ logs }: Verified): Promise<void> {
    const { location } = this
    const isOwed = this.#logs.length > 0
    // The logs of a later attempt hold nothing but these same writes.
    if (!isOwed) this.#logs = logs
    await unmarkClosed(location)
    const db = new Level(location, LEVELDB_SIZES)
    try {
      await db.open()
      if (isOwed || !(await hasReplayed(location))) await replay(db, this.#logs)
      // LevelDB does not sync the renaming of `CURRENT`.
      await syncFolder(location)
      const name = (await readFile(join(location, 'CURRENT'), 'utf8')).trim()
      this.#manifest = { name, bytesAtOpen: this.#sizeOf(name) }
    } catch (error) {
      await db.close()
      throw error
    }
    this.#logs = []
    this.historyBytes = 0
    this.#watcher = watchTables(db, damage => this.#health.fail(damage))
    this.#db = db
  }

  async reopen(beforeClosing: () => void): Promise<void> {
    // While this fails, as it does for lack of descriptors, reads and pins go on.
    const verified = await verify(this.location, 0)
    beforeClosing()
    await this.close()
    await this.open(verified)
  }

  async close(): Promise<void> {
    const db = this.#db
    this.#db = undefined
    this.#watcher?.close()
    await db?.close()
  }

  approximateSize(low: string, high: string): Promise<number> {
    return this.db.approximateSize(low, high)
  }

  compactRange(low: string, high: string): Promise<void> {
    return this.db.compactRange(low, high)
  }

  measureHistory(): void {
    if (!this.isOpen) return
    const { name, bytesAtOpen } = this.#manifest
    this.historyBytes = this.#sizeOf('LOG') + this.#sizeOf(name) - bytesAtOpen
  }

  #sizeOf(name: string): number {
    return statSync(join(this.location, name), { throwIfNoEntry: false })?.size ?? 0
  }
}
