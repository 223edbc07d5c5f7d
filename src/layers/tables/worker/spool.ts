import { SLICE_WORK } from '../../pace.js'
import { SPOOL_BLOCK_BYTES } from '../limits.js'
import type { Batches } from './lines.js'
import type { Scratch } from './scratch.js'
import type { Extent } from './spill-file.js'

/** Waiting rows leave the other half of the memory to hash tables, which gain more from it. */
const MEMORY_SHARE = 1 / 2
/** What a spool costs in memory, and each of its buffers, beside the text. */
const OBJECT_BYTES = 256
const EXTENT_BYTES = 64
/** What is done with a byte of a block until the next pause, in the units of `pace`. */
const BYTE_WORK = 2

/**
 * Lines that wait their turn, in order: in memory while there is room, and else on disk.
 */
export class Spool {
  lines = 0
  bytes = 0
  largestBlockBytes = 0
  readonly #scratch: Scratch
  #blocks: Array<Buffer | Extent> = []
  #tail: Buffer[] = []
  #tailBytes = 0

  constructor(scratch: Scratch) {
    scratch.keep(OBJECT_BYTES)
    this.#scratch = scratch
  }

  async add(lines: readonly string[]): Promise<void> {
    if (lines.length === 0) return
    const part = Buffer.from(lines.join('\n') + '\n')
    this.#scratch.keep(OBJECT_BYTES + part.length)
    this.lines += lines.length
    this.bytes += part.length
    this.#tail.push(part)
    this.#tailBytes += OBJECT_BYTES + part.length
    if (this.#tailBytes >= SPOOL_BLOCK_BYTES) await this.flush()
  }

  /** Can be read again. */
  async *batches(): AsyncGenerator<string[]> {
    await this.flush()
    for (const block of this.#blocks) yield await this.#linesOf(block)
  }

  /** Gives up each batch as it is read. Returns the number of lines that were added. */
  async *drain(): AsyncGenerator<string[], number> {
    await this.flush()
    for (let block = this.#blocks.shift(); block !== undefined; block = this.#blocks.shift()) {
      if (Buffer.isBuffer(block)) this.#scratch.freeRows(block.length)
      yield await this.#linesOf(block)
    }
    return this.lines
  }

  discard(): void {
    for (const block of this.#blocks) {
      if (Buffer.isBuffer(block)) this.#scratch.freeRows(block.length)
    }
    this.#blocks = []
  }

  /** Until this, the last lines cannot spill. */
  async flush(): Promise<void> {
    if (this.#tailBytes === 0) return
    const block = Buffer.concat(this.#tail)
    this.#scratch.free(this.#tailBytes)
    this.#tail = []
    this.#tailBytes = 0
    this.largestBlockBytes = Math.max(this.largestBlockBytes, block.length)
    const fits = this.#scratch.hasRoom(block.length, MEMORY_SHARE)
    if (fits) this.#scratch.keepRows(block.length)
    else this.#scratch.keep(EXTENT_BYTES)
    this.#blocks.push(fits ? block : await this.#scratch.file.write(block))
  }

  async #linesOf(block: Buffer | Extent): Promise<string[]> {
    // Without a pause, a join that runs from memory would keep the peer from answering anyone.
    await this.#scratch.pace(BYTE_WORK * block.length)
    return (Buffer.isBuffer(block) ? block : await this.#scratch.file.read(block))
      .toString()
      .slice(0, -1)
      .split('\n')
  }
}

/** Deals lines out to `count` new spools. A line goes to each of its targets. */
export async function partition(
  batches: Batches,
  count: number,
  targetsOf: (line: string) => readonly number[],
  scratch: Scratch
): Promise<Spool[]> {
  await scratch.pace(OBJECT_BYTES * count)
  const spools = Array.from({ length: count }, () => new Spool(scratch))
  const parts = new Map<number, string[]>()
  let work = 0
  async function deal(): Promise<void> {
    await scratch.pace(work / 4 + OBJECT_BYTES * parts.size)
    for (const [target, part] of parts) await spools[target].add(part)
    parts.clear()
    work = 0
  }
  for await (const lines of batches) {
    for (const line of lines) {
      for (const target of targetsOf(line)) {
        if (parts.get(target)?.push(line) === undefined) parts.set(target, [line])
        // A line may go to thousands of targets, so even one batch can be too much for a step.
        work += line.length
        if (work >= SLICE_WORK) await deal()
      }
    }
    await deal()
  }
  return spools
}
