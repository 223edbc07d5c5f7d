import fs from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { Pool } from '../../../core/client/layer-host.js'
import { SPILL_LOOK_BYTES, SPILL_RESERVE_BYTES } from '../limits.js'

/** Holds the part of the pool that the disk does not have to spare. No account has this id. */
const MISSING = '(missing)'

/**
 * The room for spill files, which callers share as they do memory. A join can make far more rows
 * than its tables hold, and a peer whose disk fills has to stop.
 */
export class ScratchDisk {
  readonly dir: string
  /** All that has ever been taken. */
  spilledBytes = 0
  readonly #pool: Pool
  #lookedAtBytes = 0

  constructor(dir: string | undefined, bytes: number) {
    this.dir = dir ?? tmpdir()
    this.#pool = new Pool(bytes)
  }

  get usedBytes(): number {
    return this.#pool.total - this.#pool.heldBy(MISSING)
  }

  get isLookDue(): boolean {
    return this.spilledBytes - this.#lookedAtBytes >= SPILL_LOOK_BYTES
  }

  /** Fits the pool to the free space. */
  async look(): Promise<void> {
    this.#lookedAtBytes = this.spilledBytes
    const { bavail, blocks, bsize } = await fs.statfs(this.dir)
    const spareBytes = bavail * bsize - Math.min(SPILL_RESERVE_BYTES, (blocks * bsize) / 2)
    const missingBytes = Math.max(0, this.#pool.size - this.usedBytes - spareBytes)
    this.#pool.add(MISSING, missingBytes - this.#pool.heldBy(MISSING))
  }

  take(holder: string, bytes: number): boolean {
    if (!this.#pool.fits(holder, bytes)) return false
    this.#pool.add(holder, bytes)
    this.spilledBytes += bytes
    return true
  }

  give(holder: string, bytes: number): void {
    this.#pool.add(holder, -bytes)
  }
}
