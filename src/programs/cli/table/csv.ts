// Rows as CSV that a spreadsheet opens as they are.
import { type Options, stringify } from 'csv-stringify/sync'
import type { Value } from '../../../layers/tables/api.js'
import { safeLines } from '../../safe-text.js'

/** What a spreadsheet takes for a formula. The option `escape_formulas` misses a leading space. */
const FORMULA = /^\s*[=+\-@＝＋－＠]|^[\t\r]/
const OPTIONS: Options = {
  eof: false,
  // Also the separators of other locales: a cell that was split at one could start a formula.
  quoted_match: /[;\t\r\n]|^\s|\s$/,
  cast: { boolean: String, string: text => (FORMULA.test(text) ? `'${text}` : text) }
}

export function csvLine(values: readonly Value[], isForTerminal = false): string {
  // Readers pass over an empty line.
  const line = stringify([values], OPTIONS) || '""'
  return isForTerminal ? safeLines(line) : line
}
