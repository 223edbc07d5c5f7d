// The types that users of tables see. docs/tables.md describes each method.
import type { CallOptions, Results, Snapshot } from '../../api.js'

export type Scalar = string | number | boolean
export type Value = Scalar | null | Value[] | { [name: string]: Value | undefined }
export type Row = Record<string, Value | undefined>
export type ValueType = 'boolean' | 'number' | 'text' | 'nested'

/** The names of the columns of `R`: any name, for a `Row`. */
export type Column<R> = R extends unknown ? keyof R & string : never
/** What a row has in a column. A missing value is `null`. */
type ValueIn<R, C> = R extends unknown
  ? C extends keyof R
    ? Exclude<R[C], undefined> | (undefined extends R[C] ? null : never)
    : null
  : never
type IsLoose<R> = string extends keyof R ? true : false

/** All that are given apply together. `null` stands for a missing value. */
export interface Comparison<T = Scalar> {
  eq?: T | null
  ne?: T | null
  in?: ReadonlyArray<T | null>
  notIn?: ReadonlyArray<T | null>
  gt?: Bound<T>
  gte?: Bound<T>
  lt?: Bound<T>
  lte?: Bound<T>
  startsWith?: T extends string ? string : never
  contains?: T extends string ? string : never
}
/** A bound need not be one of the values that a column may have. */
type Bound<T> = T extends string ? string : T extends number ? number : T
type ScalarsOf<T> = unknown extends T ? Scalar : Extract<T, Scalar>

interface AnyWhere {
  [column: string]: Scalar | null | Comparison | readonly AnyWhere[]
}
type WhereOn<R> = {
  [C in Column<R>]?: ScalarsOf<ValueIn<R, C>> | null | Comparison<ScalarsOf<ValueIn<R, C>>>
} & { [Word in Exclude<'and' | 'or', Column<R>>]?: ReadonlyArray<WhereOn<R>> }

/**
 * Every column named must match. A bare value means `{ eq: value }`. An array of conditions belongs
 * under `or`, where one of them must match, or under `and`.
 */
export type Where<R = Row> = IsLoose<R> extends true ? AnyWhere : WhereOn<R>

export interface TableOptions<R = Row> extends CallOptions {
  /**
   * The columns that place a row, each with its importance. In a list, all are equally important.
   */
  grid?: { [C in Column<R>]?: number } | ReadonlyArray<Column<R>>
  /** The number of rows that a cell should hold. */
  cellRows?: number
  /** The columns that tell rows apart. The table has at most one row for each key. */
  key?: ReadonlyArray<Column<R>>
}

export interface InsertOptions extends CallOptions {
  /** Called with the number of rows inserted so far. */
  onProgress?: (inserted: number) => void
}

export interface Description {
  name: string
  rows: number
  /** Every column that a row has had, oldest first, with the types of its values. */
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
export type OrderBy<R = Row> = ReadonlyArray<
  Column<R> | readonly [column: Column<R>, direction?: 'asc' | 'desc']
>

/** In a join, a column is named `alias.column`. */
export interface Shaping<R = Row, C extends string = Column<R>> {
  /** The only columns to give. */
  columns?: readonly C[]
  orderBy?: OrderBy<R>
  limit?: number
}

export interface SelectOptions<R = Row, C extends string = Column<R>>
  extends CallOptions, Shaping<R, C> {
  /** Reads the table as it was in this snapshot. */
  snapshot?: Snapshot
}

/** A row with only the columns `C`. */
type Chosen<R, C extends string> = [Column<R>] extends [C]
  ? R
  : IsLoose<R> extends true
    ? R
    : { [Name in keyof R as Name & C]: R[Name] }

/** `'count'` counts rows. The others leave out missing values. */
export type Measure<R = Row> =
  | 'count'
  | { count: Column<R> }
  | { countDistinct: Column<R> }
  | { sum: Column<R> }
  | { avg: Column<R> }
  | { min: Column<R> }
  | { max: Column<R> }

/** A column, or a part of its dates. That goes by the name `year`, `month` or `day`, or by `as`. */
export type GroupBy<R = Row> =
  Column<R> | (({ year: Column<R> } | { month: Column<R> } | { day: Column<R> }) & { as?: string })

type NameOf<By> = By extends string
  ? By
  : By extends { as: string }
    ? By['as']
    : { [Name in keyof By]-?: By[Name] extends string ? Name : never }[keyof By]
type KeyOf<R, By> = By extends string
  ? ValueIn<R, By>
  : (By extends { year: string } ? number : string) | null
type ResultOf<R, M> = M extends { min: infer C } | { max: infer C }
  ? ScalarsOf<ValueIn<R, C>> | null
  : number | (M extends { sum: string } | { avg: string } ? null : never)
type Flat<T> = { [Name in keyof T]: T[Name] }

/** One result of `group`. */
type Group<R, By, Measures> = string extends NameOf<By> | keyof Measures
  ? Row
  : Flat<
      { [Entry in By as NameOf<Entry> & string]: KeyOf<R, Entry> } & {
        -readonly [Name in keyof Measures]: ResultOf<R, Measures[Name]>
      }
    >

export interface GroupOptions<G = Row> extends CallOptions {
  /** Only the groups that match. Like `orderBy`, it names the columns of the results. */
  having?: Where<G>
  orderBy?: OrderBy<G>
  limit?: number
}

/** Await it for an array, or loop over it. */
export interface Groups<G = Row> extends Results<G>, Promise<G[]> {}

/** A select or a join that yields `T`, and whose columns are those of `R`. */
export interface Query<T, R = T> extends Results<T> {
  count: (options?: CallOptions) => Promise<number>
  group: <
    const By extends GroupBy<R> = never,
    const Measures extends Record<string, Measure<R>> = Record<never, never>
  >(
    by: readonly By[],
    measures?: Measures,
    options?: NoInfer<GroupOptions<Group<R, By, Measures>>>
  ) => Groups<Group<R, By, Measures>>
}

export interface Selection<R = Row, Whole = R> extends Query<R, Whole> {
  explain: () => Promise<SelectPlan>
}

/** An `interface` does not pass for a `Row`, so a table of those takes any object. */
type Given<R> = Row extends R ? object : R
type Rows<R> = Iterable<Given<R>> | AsyncIterable<Given<R>>

export interface Table<R extends object = Row> {
  readonly name: string
  /** Resolves to the number of rows inserted. */
  insert: (rows: Rows<R>, options?: InsertOptions) => Promise<number>
  /** As `insert`, but a row replaces the one that has its key. */
  upsert: (rows: Rows<R>, options?: InsertOptions) => Promise<number>
  /**
   * `change` is new values, or gives the new row and may be called again for the same one. Resolves
   * to the number of rows that matched.
   */
  update: (
    where: Where<R>,
    change: Partial<R> | ((row: R) => R | Promise<R>),
    options?: CallOptions
  ) => Promise<number>
  select: <C extends Column<R> = Column<R>>(
    where?: Where<R>,
    options?: SelectOptions<R, C>
  ) => Selection<Chosen<R, C>, R>
  /** Resolves to the number of rows deleted. */
  delete: (where: Where<R>, options?: CallOptions) => Promise<number>
  describe: (options?: CallOptions) => Promise<Description>
}

/** A table in a transaction. It reads at the caller, and sees the transaction's own writes. */
export interface TransactionTable<R extends object = Row> {
  readonly name: string
  insert: (rows: Rows<R>, options?: CallOptions) => Promise<number>
  upsert: (rows: Rows<R>, options?: CallOptions) => Promise<number>
  update: (
    where: Where<R>,
    change: Partial<R> | ((row: R) => R),
    options?: CallOptions
  ) => Promise<number>
  select: <C extends Column<R> = Column<R>>(
    where?: Where<R>,
    options?: Shaping<R, C> & CallOptions
  ) => Results<Chosen<R, C>> & { count: () => Promise<number> }
  delete: (where: Where<R>, options?: CallOptions) => Promise<number>
}

export interface TransactionTables {
  open: <R extends object = Row>(
    name: string,
    options?: CallOptions
  ) => Promise<TransactionTable<R>>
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

export interface Join<Names extends string = string, Optional extends string = never> extends Query<
  { [Name in Names]: Name extends Optional ? Row | null : Row },
  Row
> {
  explain: () => Promise<JoinPlan>
}

type OptionalIn<Entries> = {
  [Alias in keyof Entries]: Entries[Alias] extends { optional: true } ? Alias : never
}[keyof Entries]

export interface Tables {
  create: <R extends object = Row>(
    name: string,
    options?: NoInfer<TableOptions<R>>
  ) => Promise<Table<R>>
  open: <R extends object = Row>(name: string, options?: CallOptions) => Promise<Table<R>>
  list: (options?: CallOptions) => Promise<string[]>
  drop: (name: string, options?: CallOptions) => Promise<void>
  join: <First extends string, Others extends Record<string, JoinEntry>>(
    first: First,
    others: Others,
    options?: JoinOptions
  ) => Join<First | (keyof Others & string), OptionalIn<Others> & string>
}
