import { mkdir, stat } from 'node:fs/promises'
import { ClassicLevel } from 'classic-level'
import { isError } from '../built-ins.js'
import { RangemeshError } from '../errors.js'

/**
 * A POSIX lock is lost when its process closes any descriptor of the file, which LevelDB does on finding that
 * it holds the lock already. So a second attempt in one process, even by another copy of this package, must
 * be stopped before it gets there.
 */
const held = (globalThis as Record<symbol, Set<string> | undefined>)[Symbol.for('rangemesh.locks')] ??= new Set<string>()

/**
 * Takes a lock that the operating system gives up when the process dies. Node has no call for that, so it
 * is the lock of an empty LevelDB at `location`; the store's own comes too late, as the store is verified
 * before it is opened. Resolves to the function that unlocks.
 */
export async function lock (dir: string, location: string): Promise<() => Promise<void>> {
  await mkdir(location, { recursive: true })
  const { dev, ino } = await stat(location, { bigint: true })
  const identity = `${dev}:${ino}`
  if (held.has(identity)) throw locked(dir, 'this process')
  held.add(identity)
  try {
    const db = await openEmpty(location)
    return async () => {
      await db.close()
      held.delete(identity)
    }
  } catch (error) {
    held.delete(identity)
    throw isLocked(error) ? locked(dir, 'another process') : error
  }
}

async function openEmpty (location: string): Promise<ClassicLevel> {
  const db = new ClassicLevel(location)
  try {
    await db.open()
  } catch (error) {
    if (isLocked(error)) throw error
    // It holds nothing, so damage to it is no reason to give up the directory.
    await ClassicLevel.destroy(location)
    await db.open()
  }
  return db
}

function isLocked (error: unknown): boolean {
  return isError(error) && (('code' in error && error.code === 'LEVEL_LOCKED') || isLocked(error.cause))
}

function locked (dir: string, holder: string): RangemeshError {
  return new RangemeshError('LOCKED', `${dir} is in use by a peer in ${holder}. Stop that peer, or use another directory.`)
}
