// A block of zeros reads as an empty one, and a changed key as another key. A compaction would then
// give the damage a new checksum. But LevelDB never changes a finished table, so whatever writes to
// one is worth a look.
import { type FSWatcher, readFileSync, statSync, watch } from 'node:fs'
import { basename, join } from 'node:path'
import { messageOf } from '../../../errors.js'
import { log } from '../log.js'
import type { Level } from './checked-iterator.js'
import { Damage } from './cursor.js'
import { verifyTable } from './table.js'

/** Verifies a table of `db` as soon as the operating system says that it was written to. */
export function watchTables(db: Level, onDamage: (damage: Damage) => void): FSWatcher | undefined {
  /** The tables that LevelDB is taken to be writing. */
  const unfinished = new Set<number>()
  let newest = tablesOf(db).reduce((a, b) => Math.max(a, b), 0)

  function inspect(name: string): void {
    const table = parseInt(name)
    if (table > newest) unfinished.add((newest = table))
    if (unfinished.has(table)) return
    const path = join(db.location, name)
    const stats = statSync(path, { throwIfNoEntry: false })
    // A new owner, mode or link moves only `ctime`.
    if (stats === undefined || stats.mtimeMs < stats.ctimeMs) return
    // At once, so that no read is answered meanwhile.
    if (tablesOf(db).includes(table)) verifyTable(readFileSync(path))
    else unfinished.add(table)
  }

  function onChange(_: string, name: string | null): void {
    try {
      if (name?.startsWith('MANIFEST') === true) unfinished.clear()
      else if (name?.endsWith('.ldb') === true) inspect(name)
    } catch (error) {
      if (!(error instanceof Damage)) return cannotWatch(error)
      onDamage(new Damage(`${basename(db.location)}/${name} ${error.message}`))
    }
  }

  try {
    return watch(db.location, { persistent: false }, onChange).on('error', cannotWatch)
  } catch (error) {
    cannotWatch(error)
    return undefined
  }
}

function tablesOf(db: Level): number[] {
  const listed = db.getProperty('leveldb.sstables').matchAll(/^ (\d+):/gm)
  return Array.from(listed, match => Number(match[1]))
}

/** The scrubber still comes round. */
function cannotWatch(error: unknown): void {
  log('could not watch the tables: %s', messageOf(error))
}
