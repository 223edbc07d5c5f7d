import { inSlices } from '../../pace.js'
import { inBatches } from './lines.js'
import { emptySubtotal, type Subtotal } from './measures.js'
import type { Scratch } from './scratch.js'

/** What a group, and each of its subtotals, costs in memory beside its text. */
const ENTRY_BYTES = 128

/** Groups in memory, which it counts against its caller's. */
export class GroupTable {
  readonly #groups = new Map<string, Subtotal[]>()
  readonly #measures: number
  readonly #scratch: Scratch
  #heldBytes = 0

  constructor(measures: number, scratch: Scratch) {
    this.#measures = measures
    this.#scratch = scratch
  }

  get isFull(): boolean {
    return !this.#scratch.mayGrow(this.#heldBytes, 0)
  }

  has(key: string): boolean {
    return this.#groups.has(key)
  }

  change(key: string, add: (subtotal: Subtotal, measure: number) => void): void {
    let bytes = 0
    let subtotals = this.#groups.get(key)
    if (subtotals === undefined) {
      subtotals = Array.from({ length: this.#measures }, emptySubtotal)
      this.#groups.set(key, subtotals)
      bytes += 2 * key.length + ENTRY_BYTES * (1 + this.#measures)
    }
    for (let i = 0; i < subtotals.length; i++) {
      bytes -= textBytesOf(subtotals[i])
      add(subtotals[i], i)
      bytes += textBytesOf(subtotals[i])
    }
    if (bytes === 0) return
    this.#heldBytes += bytes
    this.#scratch.keepRows(bytes)
  }

  async *drain(lineOf: (key: string, subtotals: Subtotal[]) => string): AsyncGenerator<string[]> {
    const groups = this.#groups
    function* lines(): Generator<string> {
      for (const [key, subtotals] of groups) yield lineOf(key, subtotals)
    }
    for await (const slice of inSlices(lines(), line => line.length, this.#scratch.pace))
      yield* inBatches(slice)
    groups.clear()
    this.#scratch.freeRows(this.#heldBytes)
    this.#heldBytes = 0
  }
}

function textBytesOf([, , , extreme]: Subtotal): number {
  return typeof extreme === 'string' ? 2 * extreme.length : 0
}
