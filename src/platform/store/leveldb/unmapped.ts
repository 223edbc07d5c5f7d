// LevelDB maps its first 1,000 tables into memory. A mapped file that is cut short, or whose disk
// reports an error, ends the whole process with SIGBUS. It reads any further table with `pread`,
// which fails with an error, and classic-level has no option for that. So before the first store
// opens, a decoy of tiny tables takes all the maps, for as long as the process runs.
import { linkSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { ClassicLevel } from 'classic-level'
import { messageOf } from '../../../errors.js'
import { log } from '../log.js'
import { asLog } from './log.js'
import { TAG, fileName } from './manifest.js'
import { FOOTER_BYTES, MAGIC } from './table.js'

/** One that cannot be mapped, and one for each map. */
const TABLES = 1 + 1000
/** LevelDB never compacts it. */
const LAST_LEVEL = 6

let decoy: Promise<ClassicLevel | undefined> | undefined

/** Where this cannot be done, as with no temporary directory, the store works with maps. */
export async function useUpMaps(): Promise<void> {
  // Windows lets nobody cut a mapped file short.
  if (process.platform === 'win32') return
  await (decoy ??= openDecoy().catch((error: unknown) => {
    log('tables will be mapped into memory: %s', messageOf(error))
    return (decoy = undefined)
  }))
}

async function openDecoy(): Promise<ClassicLevel | undefined> {
  const location = mkdtempSync(join(tmpdir(), 'rangemesh-maps-'))
  try {
    writeDecoy(location)
    const db = new ClassicLevel(location, { maxOpenFiles: 2 * TABLES })
    // This opens every table, and reports the first error: that of the empty file.
    const outcome = await db.keys().all().then(String, messageOf)
    if (outcome.endsWith('Invalid argument')) return db
    // LevelDB did not try to map it, so another thread or copy of this module has the maps.
    await db.close()
    return undefined
  } finally {
    rmSync(location, { recursive: true, force: true })
  }
}

/** An empty file, and then one table of nothing but a footer under many names. */
function writeDecoy(location: string): void {
  const pathOf = (table: number): string => join(location, fileName(table, 'ldb'))
  const footer = Buffer.alloc(FOOTER_BYTES)
  footer.writeBigUInt64LE(MAGIC, FOOTER_BYTES - 8)
  writeFileSync(pathOf(1), '')
  writeFileSync(pathOf(2), footer)
  for (let table = 3; table <= TABLES; table++) linkSync(pathOf(2), pathOf(table))

  const edit = [TAG.log, 0, TAG.lastSequence, 0, TAG.nextFile, ...varint(TABLES + 1)]
  for (let table = 1; table <= TABLES; table++) {
    // Its length, two bytes of key, and eight of type and sequence.
    const key = [10, table >> 8, table & 0xff, 1, 0, 0, 0, 0, 0, 0, 0]
    edit.push(TAG.newFile, LAST_LEVEL, ...varint(table), FOOTER_BYTES, ...key, ...key)
  }
  writeFileSync(join(location, 'MANIFEST-000001'), asLog(edit))
  writeFileSync(join(location, 'CURRENT'), 'MANIFEST-000001\n')
}

/** Always of two bytes, which is enough here. */
function varint(value: number): number[] {
  return [0x80 | (value & 0x7f), value >> 7]
}
