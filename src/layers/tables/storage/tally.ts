import type { Row, ValueType } from '../api.js'
import type { Cell } from '../grid/grid.js'
import { MAX_COLUMN_NAMES_CHARS } from '../limits.js'
import { typeOf } from '../values.js'
import type { StoredTally } from './format.js'

/** What a column costs to list, beside its name. */
const COLUMN_OVERHEAD_CHARS = 32

/** The sizes of cells, or changes to them, and the columns seen. Tallies add up in any order. */
export class Tally {
  readonly cells = new Map<Cell, number>()
  readonly columns = new Map<string, Set<ValueType>>()
  /** There were too many columns to list them all. */
  moreColumns = false
  #columnChars = 0

  get isEmpty(): boolean {
    return this.cells.size + this.columns.size === 0
  }

  count(cell: Cell, rows: number): void {
    this.cells.set(cell, (this.cells.get(cell) ?? 0) + rows)
  }

  see(row: Row): void {
    for (const column of Object.keys(row)) {
      const value = row[column]
      if (value === undefined) continue
      const types = this.#typesOf(column)
      if (value !== null) types?.add(typeOf(value))
    }
  }

  add({ cells, columns, moreColumns }: StoredTally): this {
    for (const [cell, rows] of cells) this.count(cell, rows)
    for (const [column, seen] of columns) {
      const types = this.#typesOf(column)
      for (const type of seen) types?.add(type)
    }
    this.moreColumns ||= moreColumns
    return this
  }

  stored(): StoredTally {
    return {
      cells: [...this.cells].filter(([, rows]) => rows !== 0),
      columns: [...this.columns].map(([column, types]) => [column, [...types].sort()]),
      moreColumns: this.moreColumns
    }
  }

  #typesOf(column: string): Set<ValueType> | undefined {
    if (!this.columns.has(column)) {
      const chars = this.#columnChars + column.length + COLUMN_OVERHEAD_CHARS
      if (chars > MAX_COLUMN_NAMES_CHARS) {
        this.moreColumns = true
        return undefined
      }
      this.#columnChars = chars
      this.columns.set(column, new Set())
    }
    return this.columns.get(column)
  }
}
