import { mkdir, realpath, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { ClassicLevel } from 'classic-level'
import { isError } from '../../built-ins.js'
import { RangemeshError, messageOf } from '../../errors.js'

// A POSIX lock is lost when its process closes any descriptor of the file, which LevelDB does on
// finding that it holds the lock already. So a second attempt in one process must be stopped before
// it gets there, and two things see to that.

/**
 * Another empty LevelDB, opened first. LevelDB's list of the paths that it has locked is shared by
 * all threads, and outlasts the POSIX lock that a refused attempt costs this one.
 */
const GUARD = 'threads'

/**
 * Within one thread this also stops another copy of LevelDB, and another mount of the directory.
 */
const held = ((globalThis as Record<symbol, Set<string> | undefined>)[
  Symbol.for('rangemesh.locks')
] ??= new Set<string>())

/**
 * Takes a lock that the operating system gives up when the process dies. Node has no call for that,
 * so it is the lock of an empty LevelDB at `location`; the store's own comes too late, as the store
 * is verified before it is opened. Resolves to the function that unlocks.
 */
export async function lock(dir: string, location: string): Promise<() => Promise<void>> {
  await mkdir(location, { recursive: true })
  const { dev, ino } = await stat(location, { bigint: true })
  const identity = `${dev}:${ino}`
  if (held.has(identity)) throw locked(dir, 'this process')
  held.add(identity)
  const opened: ClassicLevel[] = []
  const unlock = async (): Promise<void> => {
    for (const db of opened.toReversed()) await db.close()
    held.delete(identity)
  }
  try {
    opened.push(await openEmpty(join(await realpath(location), GUARD)))
    opened.push(await openEmpty(location))
    return unlock
  } catch (error) {
    await unlock()
    if (!isLocked(error)) throw error
    const isOurs = messageOf((error as Error).cause).includes('already held by process')
    throw locked(dir, isOurs ? 'this process' : 'another process')
  }
}

async function openEmpty(location: string): Promise<ClassicLevel> {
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

function isLocked(error: unknown): boolean {
  return (
    isError(error) && (('code' in error && error.code === 'LEVEL_LOCKED') || isLocked(error.cause))
  )
}

function locked(dir: string, holder: string): RangemeshError {
  return new RangemeshError(
    'LOCKED',
    `${dir} is in use by a peer in ${holder}. Stop that peer, or use another directory.`
  )
}
