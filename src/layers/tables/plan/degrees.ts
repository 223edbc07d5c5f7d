import { MAX_DEGREES } from '../limits.js'
import { AXES, both, type Both, type Pairs } from './pairs.js'

const HASH_BITS = 32

/** Triples of a group on axis 0, a group on axis 1, and the rows that have both. */
interface DegreeReport {
  bits: number
  counts: number[]
}

export function groupOf(hash: number, bits: number): number {
  return hash % 2 ** bits
}

/**
 * Counts rows by the values that they join on, in bounded memory. A value stands for its group:
 * those whose hashes end in the same `bits` bits. With all 32 that is nearly always the value
 * alone; bits are given up only when there are too many counts. The outcome does not depend on how
 * the rows were shared out.
 */
export class Degrees {
  readonly #limit: number
  #bits = HASH_BITS
  /** By y, then x: a join on one column has a single y, and so a single map. */
  #counts = new Map<number, Map<number, number>>()
  #size = 0

  constructor(limit = MAX_DEGREES) {
    this.#limit = limit
  }

  get bits(): number {
    return this.#bits
  }

  /** The number of counts. */
  get size(): number {
    return this.#size
  }

  get isOverfull(): boolean {
    return this.#size > this.#limit
  }

  add(xHash: number, yHash: number, rows: number): void {
    this.count(xHash, yHash, rows)
    while (this.isOverfull) this.coarsen()
  }

  merge({ bits, counts }: DegreeReport): void {
    if (bits < this.#bits) this.coarsen(bits)
    for (let at = 0; at < counts.length; at += 3) {
      this.add(counts[at], counts[at + 1], counts[at + 2])
    }
  }

  report(): DegreeReport {
    const counts: number[] = []
    for (const [y, row] of this.#counts) for (const [x, rows] of row) counts.push(x, y, rows)
    return { bits: this.#bits, counts }
  }

  /** The groups of each axis in rising order, and the counts by position in those lists. */
  pairs(): { groups: Both<number[]>; pairs: Pairs } {
    const xs = new Set<number>()
    for (const row of this.#counts.values()) for (const x of row.keys()) xs.add(x)
    const groups: Both<number[]> = [inOrder(xs), inOrder(this.#counts.keys())]
    const positions = AXES.map(axis => positionsIn(groups[axis]))
    const counts: Array<Pairs['counts'][number]> = []
    for (const [y, row] of this.#counts) {
      for (const [x, rows] of row) {
        counts.push({ at: [positions[0].get(x) ?? 0, positions[1].get(y) ?? 0], rows })
      }
    }
    return { groups, pairs: { values: both(axis => groups[axis].length), counts } }
  }

  /** As `add`, for a caller that coarsens in steps of its own. */
  count(xHash: number, yHash: number, rows: number): void {
    const x = groupOf(xHash, this.#bits)
    const y = groupOf(yHash, this.#bits)
    const row = this.#counts.get(y) ?? new Map<number, number>()
    if (row.size === 0) this.#counts.set(y, row)
    const before = row.get(x)
    if (before === undefined) this.#size++
    row.set(x, (before ?? 0) + rows)
  }

  /** Above 16 bits, one bit fewer would merge next to nothing. */
  coarsen(bits = Math.min(16, this.#bits - 1)): void {
    const finer = this.#counts
    this.#bits = bits
    this.#counts = new Map()
    this.#size = 0
    for (const [y, row] of finer) for (const [x, rows] of row) this.count(x, y, rows)
  }
}

function inOrder(groups: Iterable<number>): number[] {
  return Array.from(Uint32Array.from(groups).sort())
}

function positionsIn(groups: readonly number[]): Map<number, number> {
  const positions = new Map<number, number>()
  groups.forEach((group, position) => positions.set(group, position))
  return positions
}
