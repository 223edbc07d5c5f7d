// The words that the rules for typing a column share.
import * as v from 'valibot'
import { invalid, type RangemeshError } from '../../../errors.js'
import { quoted } from '../../safe-text.js'
import type { Decimal } from '../numbers.js'
import type { TypeHints } from '../hints.js'
import type { Cell, Example } from '../row.js'
import type { ColumnSurvey } from './survey.js'

/** A whole number is a bigint in a column where one is too long for a double. */
export type Value = string | number | bigint | boolean | null | Value[] | { [name: string]: Value }

export type ColumnType = 'number' | 'bigint' | 'date' | 'text' | 'boolean' | 'nested'

/** How a file wrote a column, so that later files and command lines can be read in the same way. */
export const SpellingSchema = v.object({
  decimal: v.optional(v.picklist(['.', ','])),
  thousands: v.optional(v.string()),
  /** With `text` they are stored as written, and else as ISO. */
  dates: v.optional(v.picklist(['dmy', 'mdy', 'ymd', 'text'])),
  beforeTime: v.optional(v.string()),
  /** One of the stored dates. */
  example: v.optional(v.string())
})
export type Spelling = v.InferOutput<typeof SpellingSchema>

/** A column that the table or the category has already. */
export interface HeldColumn {
  name: string
  types: readonly string[]
  spelling?: Spelling
}

/** How the cells of a column become values. */
export interface ColumnRule {
  types: ColumnType[]
  spelling?: Spelling
  /** Gives `undefined` for a cell that the survey cannot have seen. */
  read: (cell: Cell) => Value | undefined
}

/** All that the choice of a rule depends on. */
export interface ColumnCase {
  name: string
  survey: ColumnSurvey
  held: HeldColumn | undefined
  /** What `--number` or `--text` says of it. */
  asked: 'number' | 'text' | undefined
  file: FileTraits
}

export interface FileTraits extends Pick<TypeHints, 'decimal' | 'dates'> {
  /** JSON and Parquet tell text from numbers themselves. */
  hasTypes: boolean
  delimiter: string | undefined
  /** The decimal marks that its columns prove. */
  provenMarks: ReadonlySet<Decimal>
  /** A column that cannot have the type that is held stops the import. */
  mustFollow: boolean
  notice: (line: string) => void
}

export function shown({ text, line }: Example): string {
  return `${quoted(text)} on line ${line}`
}

export function tell({ name, file }: ColumnCase, what: string): void {
  file.notice(`The column ${quoted(name)} ${what}`)
}

export function badCell({ name }: ColumnCase, cell: Example, problem: string): RangemeshError {
  return invalid(`Line ${cell.line}: ${quoted(cell.text)} in the column ${quoted(name)} ${problem}`)
}

export function tellOfMissing(column: ColumnCase): void {
  const { missing, missingCells } = column.survey
  if (missing === undefined) return
  const more = missingCells === 1 ? '' : `, and ${missingCells - 1} more like it`
  tell(column, `has no value for ${shown(missing)}${more}.`)
}
