import { ownTurn } from '../../pace.js'
import { SPOOL_BLOCK_BYTES } from '../limits.js'
import type { Extent, Scratch } from './scratch.js'

/** Waiting rows leave the other half of the memory to hash tables, which gain more from it. */
const MEMORY_SHARE = 1 / 2

/**
 * Lines that wait their turn, in order: in memory while there is room, and else on disk.
 */
export class Spool {
  lines = 0
  bytes = 0
  readonly #scratch: Scratch
  #blocks: Array<Buffer | Extent> = []
  #tail: Buffer[] = []
  #tailBytes = 0

  constructor(scratch: Scratch) {
    this.#scratch = scratch
  }

  async add(lines: readonly string[]): Promise<void> {
    if (lines.length === 0) return
    const part = Buffer.from(lines.join('\n') + '\n')
    this.lines += lines.length
    this.bytes += part.length
    this.#tail.push(part)
    this.#tailBytes += part.length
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
      if (Buffer.isBuffer(block)) this.#scratch.release(block.length)
      yield await this.#linesOf(block)
    }
    return this.lines
  }

  discard(): void {
    for (const block of this.#blocks) {
      if (Buffer.isBuffer(block)) this.#scratch.release(block.length)
    }
    this.#blocks = []
  }

  /** Until this, the last lines are not counted against the worker's memory. */
  async flush(): Promise<void> {
    if (this.#tailBytes === 0) return
    const block = Buffer.concat(this.#tail)
    this.#tail = []
    this.#tailBytes = 0
    const fits = this.#scratch.hasRoom(block.length, MEMORY_SHARE)
    if (fits) this.#scratch.hold(block.length)
    this.#blocks.push(fits ? block : await this.#scratch.write(block))
  }

  async #linesOf(block: Buffer | Extent): Promise<string[]> {
    // Without a pause, a join that runs from memory would keep the peer from answering anyone.
    await ownTurn()
    this.#scratch.signal.throwIfAborted()
    return (Buffer.isBuffer(block) ? block : await this.#scratch.read(block))
      .toString()
      .slice(0, -1)
      .split('\n')
  }
}

/** Deals lines out to `count` new spools. A line goes to each of its targets. */
export async function partition(
  batches: AsyncIterable<string[]>,
  count: number,
  targetsOf: (line: string) => readonly number[],
  scratch: Scratch
): Promise<Spool[]> {
  const spools = Array.from({ length: count }, () => new Spool(scratch))
  for await (const lines of batches) {
    const parts = spools.map((): string[] => [])
    for (const line of lines) for (const target of targetsOf(line)) parts[target].push(line)
    for (const [target, part] of parts.entries()) await spools[target].add(part)
  }
  return spools
}
