import { type BigIntStats, statSync } from 'node:fs'
import { join } from 'node:path'
import { gone } from './failures.js'

/**
 * Gives a function that throws once the open LevelDB at `location` is no longer there. LevelDB
 * itself goes on writing and syncing a deleted log without complaint. It keeps its `LOCK` file
 * open, so no other file can come to have that inode.
 */
export function presenceCheck(dir: string, location: string): () => void {
  const path = join(location, 'LOCK')
  const opened = statSync(path, { bigint: true })
  const isSame = (found: BigIntStats): boolean =>
    found.ino === opened.ino && found.dev === opened.dev
  return () => {
    const found = statSync(path, { bigint: true, throwIfNoEntry: false })
    if (found === undefined || !isSame(found)) throw gone(dir)
  }
}
