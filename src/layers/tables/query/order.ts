// The order of results, which workers sort by and the caller merges by.
import { type Pace, pace } from '../../pace.js'
import type { Scalar, Value } from '../api.js'
import { BATCH_CHARS } from '../limits.js'
import { compareValues } from '../values.js'

/** An array or object is kept as its JSON, so that no comparison has to write that out. */
type SortKey = Scalar | null | [json: string]

/** `line` is the JSON of `values`, a tab, and the result. */
export interface Ranked {
  values: SortKey[]
  line: string
}
type Compare = (a: Ranked, b: Ranked) => number
type Batches = AsyncIterable<Ranked[]>

export function ranked(values: Value[], result: string): Ranked {
  return { values: values.map(sortKeyOf), line: `${JSON.stringify(values)}\t${result}` }
}

function sortKeyOf(value: Value): SortKey {
  return typeof value === 'object' && value !== null ? [JSON.stringify(value)] : value
}

/** As on a scale, and then arrays and objects by their JSON. */
function compareKeys(a: SortKey, b: SortKey): number {
  if (Array.isArray(a)) return Array.isArray(b) ? compareValues(a[0], b[0]) : 1
  return Array.isArray(b) ? -1 : compareValues(a, b)
}

export function resultIn({ line }: Ranked): string {
  return line.slice(line.indexOf('\t') + 1)
}

export async function* readRanked(batches: AsyncIterable<string[]>): AsyncGenerator<Ranked[]> {
  for await (const lines of batches) {
    yield lines.map(line => ({
      values: (JSON.parse(line.slice(0, line.indexOf('\t'))) as Value[]).map(sortKeyOf),
      line
    }))
  }
}

export function comparing(order: ReadonlyArray<{ descending: boolean }>): Compare {
  return (a, b) => {
    for (let i = 0; i < order.length; i++) {
      const difference = compareKeys(a.values[i], b.values[i])
      if (difference !== 0) return order[i].descending ? -difference : difference
    }
    return 0
  }
}

/** Merges one or more sorted sources. It holds a batch of each. */
export function merge(sources: readonly Batches[], compare: Compare, before: Pace = pace): Batches {
  if (sources.length === 1) return sources[0]
  const half = sources.length >> 1
  const halves = [sources.slice(0, half), sources.slice(half)]
  return mergeTwo(
    halves.map(some => new Cursor(merge(some, compare, before))),
    compare,
    before
  )
}

async function* mergeTwo(
  [a, b]: Cursor[],
  compare: Compare,
  before: Pace
): AsyncGenerator<Ranked[]> {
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
    await before(chars)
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
