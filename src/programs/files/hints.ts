import type { DateOrder } from './dates.js'
import type { Decimal } from './numbers.js'

/** What settles a file that could be read in more than one way. */
export interface Hints {
  format?: 'csv' | 'tsv' | 'json' | 'jsonl'
  encoding?: string
  delimiter?: string
  headerLine?: number
  columns?: string[]
  shortRows?: boolean
  keepTotals?: boolean
  /** A sheet of a workbook, or the member of a JSON object that holds the rows. */
  sheet?: string
}

/** What settles the type of a column. */
export interface TypeHints {
  number?: string[]
  text?: string[]
  decimal?: Decimal
  dates?: DateOrder | 'text'
}

export interface ReadOptions extends Hints {
  /**
   * The columns that the user named. They help to find the header, and a table that lacks one is
   * refused.
   */
  wanted?: readonly string[]
  /** Columns that the file is likely to have. They only help to find the header. */
  expected?: readonly string[]
  /** The numbers and booleans of a sheet come as text, as they would in CSV. */
  sheetAsText?: boolean
  /** Whether the cells of a column lose the spaces round them, unless they are in quotes. */
  trims?: (column: string) => boolean
  /** Hears of each guess that the user may want to overrule. */
  notice?: (line: string) => void
  signal?: AbortSignal
}
