// LevelDB maps the first 1,000 tables that a process opens into memory, and has no option against it. A large
// store would come to be resident as a whole, or have to open a table anew for most reads. So a database of
// 1,000 tables with one key each takes up those mappings, and the real tables are read with plain system calls.
import { rm } from 'node:fs/promises'
import { ClassicLevel } from 'classic-level'
import { messageOf } from '../errors.js'
import { log } from './log.js'

const MAPPED_TABLES = 1000
/** Above every key. Compacting it merely turns what was written into a table. */
const NO_KEY = '~'

export interface Ballast {
  /** Never rejects: without ballast a peer only takes more memory. */
  ready: Promise<void>
  release: () => Promise<void>
}

/** The mappings belong to the process, so its stores share one ballast. */
let shared: { users: number, db: ClassicLevel, ready: Promise<void> } | undefined

/** `folder` is used for a moment. The mappings outlive its files. */
export function holdBallast (folder: string): Ballast {
  if (shared === undefined) {
    const db = new ClassicLevel(folder, { maxOpenFiles: 2 * MAPPED_TABLES })
    shared = { users: 0, db, ready: fill(db).catch((error: unknown) => { log('no ballast: %s', messageOf(error)) }) }
  }
  const held = shared
  held.users++
  return {
    ready: held.ready,
    async release () {
      const isLast = --held.users === 0
      if (isLast) shared = undefined
      await held.ready
      if (isLast) await held.db.close()
    }
  }
}

async function fill (db: ClassicLevel): Promise<void> {
  try {
    await db.open()
    for (let i = 0; i < MAPPED_TABLES && shared?.db === db; i++) {
      await db.put(String(i), '')
      await db.compactRange(NO_KEY, NO_KEY)
    }
  } finally {
    await rm(db.location, { recursive: true, force: true })
  }
}
