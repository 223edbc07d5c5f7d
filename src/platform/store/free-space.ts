import { execFile } from 'node:child_process'
import { statfsSync } from 'node:fs'
import { promisify } from 'node:util'
import type { Engine } from './engine.js'
import { DISK_RESERVE_BYTES, FREE_BYTES_FRESH_MS, UNKNOWN_FREE_BYTES } from './limits.js'

const USUAL_BLOCK_BYTES = 4096
const FUSE = 0x65735546

/** What an engine last said that it has free, less what has been written since. */
export class FreeSpace {
  readonly #engine: Engine
  #bytes = 0
  #askedAtMs = -Infinity

  constructor(engine: Engine) {
    this.#engine = engine
  }

  bytes(): number {
    const nowMs = performance.now()
    if (nowMs - this.#askedAtMs > FREE_BYTES_FRESH_MS) {
      this.#askedAtMs = nowMs
      try {
        this.#bytes = this.#engine.freeBytes()
      } catch {
        this.#engine.checkPresent()
        // A disk that cannot say how full it is should not be given more. But one that has failed
        // is not full, and the next write says what it is.
        if (this.#engine.health.failure === undefined) this.#bytes = 0
      }
    }
    return Math.max(0, this.#bytes)
  }

  take(bytes: number): void {
    this.#bytes -= bytes
  }
}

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
