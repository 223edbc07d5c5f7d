// Conditions as they are typed on a command line.
import { invalid } from '../../../errors.js'
import type {
  Comparison,
  Description,
  Scalar,
  ValueType,
  Where
} from '../../../layers/tables/api.js'
import { findColumn } from '../../files/row.js'

const OPERATORS = {
  '>=': 'gte',
  '<=': 'lte',
  '!=': 'ne',
  '<>': 'ne',
  '==': 'eq',
  '=': 'eq',
  '>': 'gt',
  '<': 'lt'
} as const
/**
 * A column, an operator and a value, up to the end or to an "and" that is outside quotes and has a
 * test after it.
 */
const TEST =
  /\s*(.+?)\s*(>=|<=|!=|<>|==|=|>|<)\s*("[^"]*"|'[^']*'|.*?)\s*(?:$|(?<=\s)and\s+(?=(?:(?!\sand\s)[^"'<>=])+[<>=]))/gisy
const QUOTED = /^("[^"]*"|'[^']*')$/
const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i

/**
 * The column that the user means, in whatever case. A table that never had a row has no columns to
 * check against.
 */
export function columnIn({ columns }: Description, asked: string): string {
  const names = columns.map(({ name }) => name)
  return names.length === 0 ? asked : findColumn(names, asked)
}

function testsIn(flag: string): RegExpExecArray[] {
  const tests = [...flag.matchAll(TEST)]
  // Taken as text, `SFO or delay>5` would differ from every value, and != would then delete every
  // row.
  const areValuesClear = tests.every(
    ([, , , text]) => QUOTED.test(text) || !/^["']|[<>=]/.test(text)
  )
  if (tests.length > 0 && areValuesClear) return tests
  throw invalid(
    `Cannot read the condition ${JSON.stringify(flag)}. Write a column, one of = != < <= > >=, and a value, all in quotes for the shell: --where 'delay>=60'. Only "and" joins conditions, and a value with < > or = needs quotes of its own.`
  )
}

export function whereFromFlags(flags: readonly string[], table: Description): Where {
  const where = new Map<string, Comparison>()
  for (const [, asked, symbol, text] of flags.flatMap(testsIn)) {
    const column = columnIn(table, asked)
    const operator = OPERATORS[symbol as keyof typeof OPERATORS]
    const comparison = where.get(column) ?? {}
    if (operator in comparison) {
      throw invalid(
        `${JSON.stringify(column)} has ${symbol} twice. All conditions must hold at once, so give it once.`
      )
    }
    const types = table.columns.find(({ name }) => name === column)?.types ?? []
    const value = valueFrom(text, column, types)
    // One "n/a" in a file keeps its whole column text, and as text 7 is above 60.
    if (typeof value === 'string' && NUMBER.test(text) && operator !== 'eq' && operator !== 'ne') {
      throw invalid(
        `${JSON.stringify(column)} holds text, which sorts 7 above 60. Import it with only numbers in that column, or compare as text: --where '${column}${symbol}"${text}"'.`
      )
    }
    where.set(column, { ...comparison, [operator]: value })
  }
  return Object.fromEntries(where)
}

/**
 * A command line has only text, so the column's types say whether 501 is a number. Quotes make it
 * text.
 */
function valueFrom(text: string, column: string, types: readonly ValueType[]): Scalar | null {
  const holds = (type: ValueType): boolean => types.length === 0 || types.includes(type)
  // An unset shell variable must not turn into a condition that deletes rows.
  if (text === '') {
    throw invalid(
      `The condition on ${JSON.stringify(column)} has no value. Write null for a missing one, or "" for empty text.`
    )
  }
  if (text === 'null') return null
  const quoted = QUOTED.test(text) ? text.slice(1, -1) : undefined
  if (quoted === undefined && holds('number') && NUMBER.test(text)) return Number(text)
  if (quoted === undefined && holds('boolean') && /^(true|false)$/.test(text)) {
    return text === 'true'
  }
  if (holds('text')) return quoted ?? text
  throw invalid(
    `${JSON.stringify(column)} holds ${types.join(' and ')} values, and ${JSON.stringify(text)} is not one. Check the condition; for several, repeat --where.`
  )
}
