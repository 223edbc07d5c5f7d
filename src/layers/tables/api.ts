// The types that users of tables see. docs/tables.md describes each method.
import type { CallOptions, Results, Snapshot } from '../../api.js'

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

/**
 * Every column named must match. A bare value means `{ eq: value }`. An array of conditions belongs
 * under `or`, where one of them must match, or under `and`.
 */
export interface Where {
  [column: string]: Scalar | null | Comparison | readonly Where[]
}

export interface TableOptions extends CallOptions {
  /**
   * The columns that place a row, each with its importance. In a list, all are equally important.
   */
  grid?: Record<string, number> | readonly string[]
  /** The number of rows that a cell should hold. */
  cellRows?: number
  /** The columns that tell rows apart. The table has at most one row for each key. */
  key?: readonly string[]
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
  /** Only if the table has one. */
  key?: string[]
}

export interface SelectPlan {
  /** What the condition touches, which is what the peers read. */
  read: { cells: number; rows: number }
  total: { cells: number; rows: number }
}

/** Columns, each ascending unless it comes with `'desc'`. */
export type OrderBy = ReadonlyArray<string | readonly [column: string, direction?: 'asc' | 'desc']>

/** In a join, a column is named `alias.column`. */
export interface Shaping {
  /** The only columns to give. */
  columns?: readonly string[]
  orderBy?: OrderBy
  limit?: number
}

export interface SelectOptions extends CallOptions, Shaping {
  /** Reads the table as it was in this snapshot. */
  snapshot?: Snapshot
}

/** `'count'` counts rows. The others leave out missing values. */
export type Measure =
  | 'count'
  | { count: string }
  | { sum: string }
  | { avg: string }
  | { min: string }
  | { max: string }

export interface GroupOptions extends CallOptions {
  /** Columns that are grouped by, and names of measures. */
  orderBy?: OrderBy
  limit?: number
}

/** Await it for an array, or loop over it. */
export interface Groups extends Results<Row>, Promise<Row[]> {}

/** A select or a join. */
export interface Query<T> extends Results<T> {
  count: (options?: CallOptions) => Promise<number>
  group: (
    by: readonly string[],
    measures?: Record<string, Measure>,
    options?: GroupOptions
  ) => Groups
}

export interface Selection<R = Row> extends Query<R> {
  explain: () => Promise<SelectPlan>
}

export interface Table<R extends object = Row> {
  readonly name: string
  /** Resolves to the number of rows inserted. */
  insert: (rows: Iterable<R> | AsyncIterable<R>, options?: InsertOptions) => Promise<number>
  /** As `insert`, but a row replaces the one that has its key. */
  upsert: (rows: Iterable<R> | AsyncIterable<R>, options?: InsertOptions) => Promise<number>
  /**
   * `change` is new values, or gives the new row and may be called again for the same one. Resolves
   * to the number of rows that matched.
   */
  update: (
    where: Where,
    change: Partial<R> | ((row: R) => R | Promise<R>),
    options?: CallOptions
  ) => Promise<number>
  select: (where?: Where, options?: SelectOptions) => Selection<R>
  /** Resolves to the number of rows deleted. */
  delete: (where: Where, options?: CallOptions) => Promise<number>
  describe: (options?: CallOptions) => Promise<Description>
}

export type Strategy = 'balanced' | 'greedy' | 'hash'

export interface JoinEntry {
  /** By default, the entry's own name. */
  table?: string
  /**
   * A column of the first table and a column of this one, one name for both, or several pairs that
   * must all match.
   */
  on: string | readonly [string, string] | ReadonlyArray<readonly [string, string]>
  where?: Where
  /** Keeps the rows of the first table that match none of this one, with `null` in its place. */
  optional?: boolean
}

export interface JoinOptions extends CallOptions, Shaping {
  /** A condition on the first table. */
  where?: Where
  strategy?: Strategy
  /** Reads all the tables as they were in this snapshot. */
  snapshot?: Snapshot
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

export interface Join<
  Names extends string = string,
  Optional extends string = never
> extends Query<{ [Name in Names]: Name extends Optional ? Row | null : Row }> {
  explain: () => Promise<JoinPlan>
}

type OptionalIn<Entries> = {
  [Alias in keyof Entries]: Entries[Alias] extends { optional: true } ? Alias : never
}[keyof Entries]

export interface Tables {
  create: <R extends object = Row>(name: string, options?: TableOptions) => Promise<Table<R>>
  open: <R extends object = Row>(name: string, options?: CallOptions) => Promise<Table<R>>
  list: (options?: CallOptions) => Promise<string[]>
  drop: (name: string, options?: CallOptions) => Promise<void>
  join: <First extends string, Others extends Record<string, JoinEntry>>(
    first: First,
    others: Others,
    options?: JoinOptions
  ) => Join<First | (keyof Others & string), OptionalIn<Others> & string>
}
