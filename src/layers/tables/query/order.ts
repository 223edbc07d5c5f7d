// The order of results, which workers sort by and the caller merges by.
import { pace } from '../../pace.js'
import type { Value } from '../api.js'
import { BATCH_CHARS } from '../limits.js'
import { compareAny } from '../values.js'

/** `line` is the JSON of `values`, a tab, and the result. */
export interface Ranked {
  values: Value[]
  line: string
}
export type Compare = (a: Ranked, b: Ranked) => number
type Batches = AsyncIterable<Ranked[]>

export function ranked(values: Value[], result: string): Ranked {
  return { values, line: `${JSON.stringify(values)}\t${result}` }
}

export function resultIn({ line }: Ranked): string {
  return line.slice(line.indexOf('\t') + 1)
}

export async function* readRanked(batches: AsyncIterable<string[]>): AsyncGenerator<Ranked[]> {
  for await (const lines of batches) {
    yield lines.map(line => ({
      values: JSON.parse(line.slice(0, line.indexOf('\t'))) as Value[],
      line
    }))
  }
}

export function comparing(order: ReadonlyArray<{ descending: boolean }>): Compare {
  return (a, b) => {
    for (let i = 0; i < order.length; i++) {
      const difference = compareAny(a.values[i], b.values[i])
      if (difference !== 0) return order[i].descending ? -difference : difference
    }
    return 0
  }
}

/** Merges one or more sorted sources. It holds a batch of each. */
export function merge(sources: readonly Batches[], compare: Compare): Batches {
  if (sources.length === 1) return sources[0]
  const half = sources.length >> 1
  const halves = [sources.slice(0, half), sources.slice(half)]
  return mergeTwo(
    halves.map(some => new Cursor(merge(some, compare))),
    compare
  )
}

async function* mergeTwo([a, b]: Cursor[], compare: Compare): AsyncGenerator<Ranked[]> {
  for (;;) {
    // Both at once: a worker starts on its part only when it is asked for the first batch.
    await Promise.all([a.fill(), b.fill()])
    const batch: Ranked[] = []
    let chars = 0
    while (chars < BATCH_CHARS && !a.needsFilling && !b.needsFilling) {
      const [x, y] = [a.peek(), b.peek()]
      const isFromA = y === undefined || (x !== undefined && compare(x, y) <= 0)
      const item = (isFromA ? a : b).take()
      if (item === undefined) break
      batch.push(item)
      chars += item.line.length
    }
    if (batch.length === 0) return
    await pace(chars)
    yield batch
  }
}

class Cursor {
  readonly #batches: AsyncIterator<Ranked[]>
  #batch: Ranked[] = []
  #at = 0
  #hasEnded = false

  constructor(batches: Batches) {
    this.#batches = batches[Symbol.asyncIterator]()
  }

  get needsFilling(): boolean {
    return this.#at >= this.#batch.length && !this.#hasEnded
  }

  async fill(): Promise<void> {
    while (this.needsFilling) {
      const next = await this.#batches.next()
      this.#hasEnded = next.done === true
      this.#batch = next.done === true ? [] : next.value
      this.#at = 0
    }
  }

  peek(): Ranked | undefined {
    return this.#batch.at(this.#at)
  }

  take(): Ranked | undefined {
    return this.#batch.at(this.#at++)
  }
}
