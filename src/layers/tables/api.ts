// The types that users of tables see. docs/tables.md describes each method.
import type { CallOptions, Results } from '../../api.js'

export type Scalar = string | number | boolean
export type Value = Scalar | null | Value[] | { [name: string]: Value | undefined }
export type Row = Record<string, Value | undefined>
export type ValueType = 'boolean' | 'number' | 'text' | 'nested'

/** All that are given apply together. `null` stands for a missing value. */
export interface Comparison {
  eq?: Scalar | null
  ne?: Scalar | null
  in?: ReadonlyArray<Scalar | null>
  gt?: Scalar
  gte?: Scalar
  lt?: Scalar
  lte?: Scalar
}

/** Every column named must match. A bare value means `{ eq: value }`. */
export type Where = Record<string, Scalar | null | Comparison>

export interface TableOptions extends CallOptions {
  /**
   * The columns that place a row, each with its importance. In a list, all are equally important.
   */
  grid?: Record<string, number> | readonly string[]
  /** The number of rows that a cell should hold. */
  cellRows?: number
}

export interface InsertOptions extends CallOptions {
  /** Called with the number of rows inserted so far. */
  onProgress?: (inserted: number) => void
}

export interface Description {
  name: string
  rows: number
  /** Every column that a row has had, with the types of its values. */
  columns: Array<{ name: string; types: ValueType[] }>
  /** Each point starts an interval, so a column has one interval more than it has points. */
  grid: Array<{ column: string; importance: number; points: Scalar[] }>
  /** The size of the directory: the product of the numbers of intervals. */
  cells: number
  largestCell: number
}

export interface SelectPlan {
  /** What the condition touches, which is what the peers read. */
  read: { cells: number; rows: number }
  total: { cells: number; rows: number }
}

export interface Selection<R = Row> extends Results<R> {
  explain: () => Promise<SelectPlan>
}

export interface Table<R extends object = Row> {
  readonly name: string
  /** Resolves to the number of rows inserted. */
  insert: (rows: Iterable<R> | AsyncIterable<R>, options?: InsertOptions) => Promise<number>
  select: (where?: Where, options?: CallOptions) => Selection<R>
  /** Resolves to the number of rows deleted. */
  delete: (where: Where, options?: CallOptions) => Promise<number>
  describe: (options?: CallOptions) => Promise<Description>
}

export type Strategy = 'balanced' | 'greedy' | 'hash'

export interface JoinEntry {
  /** By default, the entry's own name. */
  table?: string
  /** A column of the first table and a column of this one, or one name for both. */
  on: string | readonly [string, string]
  where?: Where
}

export interface JoinOptions extends CallOptions {
  /** A condition on the first table. */
  where?: Where
  strategy?: Strategy
}

export interface JoinPlan {
  strategy: Strategy
  /** The number of workers along each joined column of the first table. */
  shape: number[]
  /** The names of the peers, in the order of `loads`. */
  workers: string[]
  /** Rows of the first table for each worker. */
  loads: number[]
  /** No plan of this shape can give every worker fewer rows than this. */
  lowerBound: number
  /**
   * Rows, of all the tables, that are read by a peer other than their owner, to even out the
   * reading.
   */
  moved: number
}

export interface Join<Names extends string = string> extends Results<Record<Names, Row>> {
  explain: () => Promise<JoinPlan>
}

export interface Tables {
  create: <R extends object = Row>(name: string, options?: TableOptions) => Promise<Table<R>>
  open: <R extends object = Row>(name: string, options?: CallOptions) => Promise<Table<R>>
  list: (options?: CallOptions) => Promise<string[]>
  drop: (name: string, options?: CallOptions) => Promise<void>
  join: <First extends string, Alias extends string>(
    first: First,
    others: Record<Alias, JoinEntry>,
    options?: JoinOptions
  ) => Join<First | Alias>
}
