import { execFile } from 'node:child_process'
import { statfsSync } from 'node:fs'
import { promisify } from 'node:util'
import { DISK_RESERVE_BYTES, UNKNOWN_FREE_BYTES } from './limits.js'

const USUAL_BLOCK_BYTES = 4096
const FUSE = 0x65735546

/** Gives a function that says how much more the file system of `path` can safely take. */
export async function freeSpaceOf(path: string): Promise<() => number> {
  const blockBytes = await blockBytesOf(path)
  return () => {
    const { bavail, blocks } = statfsSync(path)
    // Some network and FUSE file systems do not count.
    if (blocks === 0) return UNKNOWN_FREE_BYTES
    const reserve = Math.min(DISK_RESERVE_BYTES, (blocks * blockBytes) / 4)
    return Math.max(0, Math.floor(bavail * blockBytes - reserve))
  }
}

/**
 * Linux counts blocks in `frsize`, which Node does not give. `bsize` is only the best size for a
 * transfer, and is 256 times as much in a folder that a virtual machine shares with its host.
 */
async function blockBytesOf(path: string): Promise<number> {
  const { bsize, type } = statfsSync(path)
  if (process.platform !== 'linux' || (bsize === USUAL_BLOCK_BYTES && type !== FUSE)) return bsize
  const told = await promisify(execFile)('stat', ['-f', '-c', '%S', path]).catch(() => undefined)
  // Without `stat`, too little is the safer guess.
  return Number(told?.stdout) || Math.min(bsize, USUAL_BLOCK_BYTES)
}
