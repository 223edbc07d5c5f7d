import { randomUUID } from 'node:crypto'
import { type FileHandle, mkdir, open, unlink } from 'node:fs/promises'
import { join } from 'node:path'
import { messageOf, RangemeshError } from '../../../errors.js'
import type { ScratchDisk } from './disk.js'

export interface Extent {
  position: number
  length: number
}

/** What one query has on disk. The file is made at the first write. */
export class SpillFile {
  readonly #disk: ScratchDisk
  readonly #holder: string
  readonly #signal: AbortSignal
  #file: Promise<FileHandle> | undefined
  #bytes = 0

  constructor(disk: ScratchDisk, holder: string, signal: AbortSignal) {
    this.#disk = disk
    this.#holder = holder
    this.#signal = signal
  }

  write(block: Buffer): Promise<Extent> {
    return this.#using(async file => {
      const { length } = block
      if (this.#bytes === 0 || this.#disk.isLookDue) await this.#disk.look()
      this.#signal.throwIfAborted()
      if (!this.#disk.take(this.#holder, length)) {
        const reason =
          'its caller has used its share of the disk, which is at most half of what is free'
        throw Object.assign(new Error(reason), { code: 'EDQUOT' })
      }
      const position = this.#bytes
      this.#bytes += length
      await inFull(
        length,
        async done => (await file.write(block, done, length - done, position + done)).bytesWritten
      )
      return { position, length }
    })
  }

  read({ position, length }: Extent): Promise<Buffer> {
    return this.#using(async file => {
      const block = Buffer.allocUnsafe(length)
      await inFull(
        length,
        async done => (await file.read(block, done, length - done, position + done)).bytesRead
      )
      return block
    })
  }

  async close(): Promise<void> {
    this.#disk.give(this.#holder, this.#bytes)
    this.#bytes = 0
    await this.#file?.then(
      file => file.close(),
      () => {}
    )
  }

  async #using<T>(use: (file: FileHandle) => Promise<T>): Promise<T> {
    this.#signal.throwIfAborted()
    try {
      return await use(await (this.#file ??= this.#create()))
    } catch (error) {
      this.#signal.throwIfAborted()
      const isFull = ['ENOSPC', 'EDQUOT'].includes((error as NodeJS.ErrnoException).code ?? '')
      const advice = isFull ? 'Make room there' : 'Check that directory'
      throw new RangemeshError(
        isFull ? 'FULL' : 'UNAVAILABLE',
        `A query could not spill to ${this.#disk.dir} (${messageOf(error)}). ${advice}, or narrow the query with a condition.`
      )
    }
  }

  /** The file loses its name at once, so the system frees it even if this process is killed. */
  async #create(): Promise<FileHandle> {
    await mkdir(this.#disk.dir, { recursive: true, mode: 0o700 })
    const path = join(this.#disk.dir, `rangemesh-join-${randomUUID()}`)
    const file = await open(path, 'wx+', 0o600)
    await unlink(path).catch(async (error: unknown) => {
      await file.close()
      throw error
    })
    return file
  }
}

/** One read or write may do only part of what was asked. */
async function inFull(length: number, step: (done: number) => Promise<number>): Promise<void> {
  for (let done = 0; done < length;) {
    const bytes = await step(done)
    if (bytes === 0) throw new Error('the file ends too soon')
    done += bytes
  }
}
