import { mkdir, realpath, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { ClassicLevel } from 'classic-level'
import { isError } from '../../built-ins.js'
import { RangemeshError, messageOf } from '../../errors.js'

// A POSIX lock is lost when its process closes any descriptor of the file, which LevelDB does on
// finding that it has the lock already. So a second attempt in one process must be stopped before
// it gets there, and two things see to that.

/**
 * Another empty LevelDB, opened first. LevelDB's list of the paths that it has locked is shared by
 * all threads, and outlasts the POSIX lock that a refused attempt costs this one.
 */
const GUARD = 'threads'

/**
 * Within one thread this also stops another copy of LevelDB, and another mount of the directory.
 */
const taken = ((globalThis as Record<symbol, Set<string> | undefined>)[
  Symbol.for('rangemesh.locks')
] ??= new Set<string>())

/**
 * Takes the directory's mutex, which the operating system gives up when the process dies. Node has
 * no call for that, so it is the file lock of an empty LevelDB at `location`; the store's own comes
 * too late, as the store is verified before it is opened. Resolves to its release.
 */
export async function takeMutex(dir: string, location: string): Promise<() => Promise<void>> {
  await mkdir(location, { recursive: true })
  const { dev, ino } = await stat(location, { bigint: true })
  const identity = `${dev}:${ino}`
  if (taken.has(identity)) throw inUse(dir, 'this process')
  taken.add(identity)
  const opened: ClassicLevel[] = []
  const release = async (): Promise<void> => {
    for (const db of opened.toReversed()) await db.close()
    taken.delete(identity)
  }
  try {
    opened.push(await openEmpty(join(await realpath(location), GUARD)))
    opened.push(await openEmpty(location))
    return release
  } catch (error) {
    await release()
    if (!isInUse(error)) throw error
    const isOurs = messageOf((error as Error).cause).includes('already held by process')
    throw inUse(dir, isOurs ? 'this process' : 'another process')
  }
}

async function openEmpty(location: string): Promise<ClassicLevel> {
  const db = new ClassicLevel(location)
  try {
    await db.open()
  } catch (error) {
    if (isInUse(error)) throw error
    // It stores nothing, so damage to it is no reason to give up the directory.
    await ClassicLevel.destroy(location)
    await db.open()
  }
  return db
}

function isInUse(error: unknown): boolean {
  return (
    isError(error) && (('code' in error && error.code === 'LEVEL_LOCKED') || isInUse(error.cause))
  )
}

function inUse(dir: string, where: string): RangemeshError {
  return new RangemeshError(
    'LOCKED',
    `${dir} is in use by a peer in ${where}. Stop that peer, or use another directory.`
  )
}
