import { open, rename } from 'node:fs/promises'
import { dirname } from 'node:path'

export const TEMPORARY_SUFFIX = '.draft'

/** After a crash the file is wholly old or wholly new. Only its owner may read it. */
export async function writeAtomically(path: string, text: string): Promise<void> {
  const file = await open(path + TEMPORARY_SUFFIX, 'w', 0o600)
  try {
    await file.writeFile(text)
    await file.sync()
  } finally {
    await file.close()
  }
  await rename(path + TEMPORARY_SUFFIX, path)
  await syncFolder(dirname(path))
}

/** Makes the creation, renaming and removal of the folder's files durable. */
export async function syncFolder(path: string): Promise<void> {
  // Windows cannot open a folder, and journals these changes itself.
  if (process.platform === 'win32') return
  const folder = await open(path, 'r')
  try {
    await folder.sync()
  } finally {
    await folder.close()
  }
}
