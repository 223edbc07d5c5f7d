import { randomUUID } from 'node:crypto'
import fs, { type FileHandle, mkdir, open, unlink } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { messageOf, RangemeshError } from '../../../errors.js'
import { GUARANTEED_MEMORY_SHARE, SPILL_LOOK_BYTES, SPILL_RESERVE_BYTES } from '../limits.js'

/** Shared by all the queries on a peer. */
export interface Memory {
  readonly limitBytes: number
  usedBytes: number
  peakBytes: number
  spilledBytes: number
}

export interface Extent {
  position: number
  length: number
}

/**
 * One query's memory and spill file. `dispose` gives back all of both, whatever state the query is
 * in.
 */
export class Scratch {
  readonly signal: AbortSignal
  readonly #memory: Memory
  readonly #dir: string
  #heldBytes = 0
  #file: Promise<FileHandle> | undefined
  #fileBytes = 0

  constructor(memory: Memory, dir: string | undefined, signal: AbortSignal) {
    this.#memory = memory
    this.#dir = dir ?? tmpdir()
    this.signal = signal
  }

  /** Whether `bytes` more would keep the peer within this share of its limit. */
  hasRoom(bytes: number, share = 1): boolean {
    return this.#memory.usedBytes + bytes <= this.#memory.limitBytes * share
  }

  /** Whether a hash table that holds so much may take more. */
  mayHold(heldBytes: number, moreBytes: number): boolean {
    const guaranteedBytes = this.#memory.limitBytes * GUARANTEED_MEMORY_SHARE
    return this.hasRoom(moreBytes) || heldBytes + moreBytes <= guaranteedBytes
  }

  hold(bytes: number): void {
    this.signal.throwIfAborted()
    this.#heldBytes += bytes
    this.#memory.usedBytes += bytes
    this.#memory.peakBytes = Math.max(this.#memory.peakBytes, this.#memory.usedBytes)
  }

  release(bytes: number): void {
    // A reader may come here after `dispose` has given everything back.
    const held = Math.min(bytes, this.#heldBytes)
    this.#heldBytes -= held
    this.#memory.usedBytes -= held
  }

  async write(block: Buffer): Promise<Extent> {
    const extent = { position: this.#fileBytes, length: block.length }
    this.#fileBytes += block.length
    const looks = (): number => Math.floor(this.#memory.spilledBytes / SPILL_LOOK_BYTES)
    const looksBefore = looks()
    this.#memory.spilledBytes += block.length
    const isLookDue = extent.position === 0 || looks() > looksBefore
    await this.#transfer(extent, async (file, done) => {
      if (isLookDue) await this.#checkRoom()
      const position = extent.position + done
      return (await file.write(block, done, block.length - done, position)).bytesWritten
    })
    return extent
  }

  async read(extent: Extent): Promise<Buffer> {
    const block = Buffer.allocUnsafe(extent.length)
    await this.#transfer(
      extent,
      async (file, done) =>
        (await file.read(block, done, block.length - done, extent.position + done)).bytesRead
    )
    return block
  }

  async dispose(): Promise<void> {
    this.release(this.#heldBytes)
    await this.#file?.then(
      async file => {
        await file.close()
      },
      () => {}
    )
  }

  /**
   * A join can make far more rows than its tables hold, and a peer whose disk fills has to stop.
   */
  async #checkRoom(): Promise<void> {
    const { bavail, blocks, bsize } = await fs.statfs(this.#dir)
    if (bavail * bsize > Math.min(SPILL_RESERVE_BYTES, (blocks * bsize) / 2)) return
    throw Object.assign(new Error('the disk is nearly full'), { code: 'ENOSPC' })
  }

  /** One read or write may do only part of what was asked. */
  async #transfer(
    { length }: Extent,
    step: (file: FileHandle, done: number) => Promise<number>
  ): Promise<void> {
    this.signal.throwIfAborted()
    try {
      const file = await (this.#file ??= this.#createFile())
      for (let done = 0; done < length;) {
        const bytes = await step(file, done)
        if (bytes === 0) throw new Error('the file ends too soon')
        done += bytes
      }
    } catch (error) {
      const isFull = ['ENOSPC', 'EDQUOT'].includes((error as NodeJS.ErrnoException).code ?? '')
      const advice = isFull ? 'Make room there' : 'Check that directory'
      throw new RangemeshError(
        isFull ? 'FULL' : 'UNAVAILABLE',
        `A query could not spill to ${this.#dir} (${messageOf(error)}). ${advice}, or narrow the query with a condition.`
      )
    }
  }

  /** The file loses its name at once, so the system frees it even if this process is killed. */
  async #createFile(): Promise<FileHandle> {
    await mkdir(this.#dir, { recursive: true, mode: 0o700 })
    const path = join(this.#dir, `rangemesh-join-${randomUUID()}`)
    const file = await open(path, 'wx+', 0o600)
    await unlink(path).catch(async (error: unknown) => {
      await file.close()
      throw error
    })
    return file
  }
}
