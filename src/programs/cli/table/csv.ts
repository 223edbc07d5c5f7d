// Rows as CSV that a spreadsheet opens as they are.
import type { Value } from '../../../layers/tables/api.js'
import { safeLines } from '../../safe-text.js'
import { cellOf } from './render.js'

/** What a spreadsheet takes for the start of a formula, in quotes too. */
const FORMULA = /^\s*[=+\-@＝＋－＠]|^[\t\r]/
/** Also the separators of other locales: a cell that was split at one could start a formula. */
const NEEDS_QUOTES = /[",;\t\r\n]|^\s|\s$/

export function csvLine(values: readonly Value[], isForTerminal = false): string {
  const cells = values.map(value => {
    const isFormula = typeof value === 'string' && FORMULA.test(value)
    const text = (isFormula ? "'" : '') + cellOf(value)
    return NEEDS_QUOTES.test(text) ? `"${text.replaceAll('"', '""')}"` : text
  })
  // Readers pass over an empty line.
  const line = cells.join(',') || '""'
  return isForTerminal ? safeLines(line) : line
}
