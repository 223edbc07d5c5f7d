// Conditions as they are typed on a command line.
import { invalid } from '../../errors.js'
import { findColumn } from '../../files/row.js'
import type { Comparison, Description, Scalar, ValueType, Where } from '../../tables/api.js'

const OPERATORS = { '>=': 'gte', '<=': 'lte', '!=': 'ne', '<>': 'ne', '==': 'eq', '=': 'eq', '>': 'gt', '<': 'lt' } as const
const TEST = /^\s*(.+?)\s*(>=|<=|!=|<>|==|=|>|<)\s*(.*?)\s*$/s
/** An "and" that has a test after it, and is not inside quotes. */
const AND = /\s+and\s+(?=(?:(?!\sand\s)[^"'<>=])+[<>=])(?=(?:[^"]*"[^"]*")*[^"]*$)/i
const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i

/** The column that the user means, in whatever case. A table that never had a row has no columns to check against. */
export function columnIn ({ columns }: Description, asked: string): string {
  return columns.length === 0 ? asked : findColumn(columns.map(({ name }) => name), asked)
}

export function whereFromFlags (flags: readonly string[], table: Description): Where {
  const where = new Map<string, Comparison>()
  for (const test of flags.flatMap(flag => flag.split(AND))) {
    const [, asked, symbol, text] = TEST.exec(test) ?? []
    if (asked === undefined || /^[<>=]/.test(text)) {
      throw invalid(`Cannot read the condition ${JSON.stringify(test)}. Write a column, one of = != < <= > >=, and a value, all in quotes for the shell: --where 'delay>=60'.`)
    }
    const column = columnIn(table, asked)
    const operator = OPERATORS[symbol as keyof typeof OPERATORS]
    const comparison = where.get(column) ?? {}
    if (operator in comparison) throw invalid(`${JSON.stringify(column)} has ${symbol} twice. All conditions must hold at once, so give it once.`)
    const types = table.columns.find(({ name }) => name === column)?.types ?? []
    const value = valueFrom(text, column, types)
    // One "n/a" in a file keeps its whole column text, and as text 7 is above 60.
    if (typeof value === 'string' && NUMBER.test(text) && operator !== 'eq' && operator !== 'ne') {
      throw invalid(`${JSON.stringify(column)} holds text, which sorts 7 above 60. Import it with only numbers in that column, or compare as text: --where '${column}${symbol}"${text}"'.`)
    }
    where.set(column, { ...comparison, [operator]: value })
  }
  return Object.fromEntries(where)
}

/** A command line has only text, so the column's types say whether 501 is a number. Quotes make it text. */
function valueFrom (text: string, column: string, types: readonly ValueType[]): Scalar | null {
  const holds = (type: ValueType): boolean => types.length === 0 || types.includes(type)
  // An unset shell variable must not turn into a condition that deletes rows.
  if (text === '') throw invalid(`The condition on ${JSON.stringify(column)} has no value. Write null for a missing one, or "" for empty text.`)
  if (text === 'null') return null
  const quoted = /^(["'])(.*)\1$/s.exec(text)?.[2]
  if (quoted === undefined && holds('number') && NUMBER.test(text)) return Number(text)
  if (quoted === undefined && holds('boolean') && /^(true|false)$/.test(text)) return text === 'true'
  if (holds('text')) return quoted ?? text
  throw invalid(`${JSON.stringify(column)} holds ${types.join(' and ')} values, and ${JSON.stringify(text)} is not one. Check the condition; for several, repeat --where.`)
}
