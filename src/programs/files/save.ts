import { randomBytes } from 'node:crypto'
import { fstatSync, rmSync } from 'node:fs'
import { open, realpath, rename, stat, writeFile } from 'node:fs/promises'
import { dirname } from 'node:path'
import { invalid, messageOf } from '../../errors.js'
import { syncFolder } from '../../platform/store/atomic-file.js'

/** These name a file that the shell has opened, perhaps to append to it. */
const DESCRIPTOR = /^\/(dev\/stderr|(dev|proc\/(self|\d+))\/fd\/\d+)$/
/** The directory may not be read, or its file system has no such call. */
const CANNOT_SYNC = ['EACCES', 'EPERM', 'EINVAL', 'ENOTSUP', 'ENOSYS', 'EBADF']

/** By whichever name: `/dev/stdout`, say. */
export async function isStandardOutput(path: string): Promise<boolean> {
  const file = await stat(path, { bigint: true }).catch(() => undefined)
  const output = fstatSync(1, { bigint: true })
  return file?.ino === output.ino && file.dev === output.dev
}

async function syncIfPossible(folder: string, failure: string): Promise<void> {
  await syncFolder(folder).catch((error: NodeJS.ErrnoException) => {
    if (CANNOT_SYNC.includes(error.code ?? '')) return
    throw new Error(`${failure}: its directory cannot be synced (${messageOf(error)}).`)
  })
}

/**
 * Replaces `path` only once the new file is whole and on disk, so that a failed export leaves the
 * last good one.
 */
export async function save(
  path: string,
  chunks: AsyncIterable<string | Uint8Array>,
  newMode = 0o600
): Promise<void> {
  const existing = await stat(path).catch(() => undefined)
  if (existing?.isDirectory() === true) {
    throw invalid(`${path} is a directory. Give the name of a file.`)
  }
  // A pipe or a device must be written to, not replaced.
  if (existing?.isFile() === false || DESCRIPTOR.test(path)) {
    return await writeFile(path, chunks, { flag: 'a' })
  }
  const target = existing === undefined ? path : await realpath(path)
  const partial = `${target}.${randomBytes(4).toString('hex')}.partial`
  const file = await open(partial, 'wx', existing?.mode ?? newMode).catch(
    (error: NodeJS.ErrnoException) => {
      throw invalid(
        `Cannot write ${path}: ${error.code === 'ENOENT' ? 'its directory does not exist' : error.message}.`
      )
    }
  )
  process.once('exit', () => {
    rmSync(partial, { force: true })
  })
  try {
    await writeFile(file, chunks)
    await file.sync()
  } finally {
    await file.close()
  }
  // A directory that fails should do so while the old file is still there.
  await syncIfPossible(dirname(target), `${path} is left as it was`)
  await rename(partial, target)
  await syncIfPossible(dirname(target), `${path} is written, but a crash could undo that`)
}
