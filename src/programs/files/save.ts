import { randomBytes } from 'node:crypto'
import { rmSync } from 'node:fs'
import { open, realpath, rename, stat, writeFile } from 'node:fs/promises'
import { dirname } from 'node:path'
import { invalid } from '../../errors.js'
import { syncFolder } from '../../platform/store/atomic-file.js'

/**
 * Replaces `path` only once the new file is whole and on disk, so that a failed export leaves the
 * last good one.
 */
export async function save(path: string, chunks: AsyncIterable<string>): Promise<void> {
  const existing = await stat(path).catch(() => undefined)
  if (existing?.isDirectory() === true) {
    throw invalid(`${path} is a directory. Give the name of a file.`)
  }
  // A pipe or a device must be written to, not replaced.
  if (existing?.isFile() === false) return await writeFile(path, chunks)
  const target = existing === undefined ? path : await realpath(path)
  const partial = `${target}.${randomBytes(4).toString('hex')}.partial`
  const file = await open(partial, 'wx', existing?.mode ?? 0o600).catch(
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
  await rename(partial, target)
  await syncFolder(dirname(target))
}
