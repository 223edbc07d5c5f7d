// Conditions as they are typed on a command line.
import { invalid } from '../../../errors.js'
import type { Comparison, Description, Scalar, Where } from '../../../layers/tables/api.js'
import { typedDate, typedNumber } from '../../files/columns/typed-value.js'
import { readDate } from '../../files/dates.js'
import { fitsDouble, isWhole, meansMissing, printsBack } from '../../files/numbers.js'
import { findColumn } from '../../files/row.js'
import type { SpelledDescription } from '../spellings.js'

type Column = SpelledDescription['columns'][number]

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
const ISO_START = /^\d{4}(-|$)/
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

export function whereFromFlags(flags: readonly string[], table: SpelledDescription): Where {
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
    const held = table.columns.find(({ name }) => name === column) ?? { name: column, types: [] }
    const isOrder = operator !== 'eq' && operator !== 'ne'
    const value = isOrder ? boundFrom(text, held, symbol) : valueFrom(text, held)
    where.set(column, { ...comparison, [operator]: value })
  }
  return Object.fromEntries(where)
}

function holdsIsoDates({ spelling }: Column): boolean {
  return (spelling?.dates ?? 'text') !== 'text'
}

/** Refuses to compare as text what would then be in the wrong order. */
function boundFrom(text: string, column: Column, symbol: string): Scalar | null {
  const { name, types, spelling } = column
  const number = types.includes('number') ? typedNumber(text, spelling) : undefined
  const value = number?.value ?? valueFrom(text, column)
  if (typeof value !== 'string') return value
  const asText = `compare as text: --where '${name}${symbol}"${text}"'.`
  // One word in a file keeps its whole column text, and as text 7 is above 60.
  if (NUMBER.test(text) && !holdsIsoDates(column)) {
    throw invalid(
      `${JSON.stringify(name)} holds text, which sorts 7 above 60. Import it with --number, or ${asText}`
    )
  }
  if (holdsIsoDates(column) && !QUOTED.test(text) && !ISO_START.test(value)) {
    throw invalid(
      `${JSON.stringify(name)} holds dates, and ${JSON.stringify(text)} is not one. Write it as in 2024-12-31, or ${asText}`
    )
  }
  const form = spelling?.dates === 'text' ? readDate(text)?.form : undefined
  // Those that start with the year sort well among themselves.
  if (form !== undefined && form !== 'yearFirst') {
    throw invalid(
      `${JSON.stringify(name)} holds dates as they were written, which do not sort by day. Import it with --dates, or ${asText}`
    )
  }
  return value
}

function numberFrom(text: string, { name, types, spelling }: Column): number | undefined {
  const number = typedNumber(text, spelling)
  if (number === undefined) return undefined
  const { literal, value } = number
  const isExact = printsBack(literal)
  // Beside numbers, one with more digits than a double holds is stored as text.
  if (types.includes('text') && (!isExact || !fitsDouble(literal) || !NUMBER.test(text)))
    return undefined
  if (isExact || !isWhole(literal)) return value
  throw invalid(
    `${JSON.stringify(name)} holds numbers, and as a number ${text} is the same as ${value}. Write that, or import the column with --text.`
  )
}

/**
 * A command line has only text, so the column says whether 501 is a number, and which day 3/4/2024
 * is. Quotes make it text.
 */
export function valueFrom(
  text: string,
  column: Column,
  advice = 'Check the condition; for several, repeat --where.'
): Scalar | null {
  const { name, types, spelling } = column
  const holds = (type: Column['types'][number]): boolean =>
    types.length === 0 || types.includes(type)
  // An unset shell variable must not turn into a condition that deletes rows.
  if (text === '') {
    throw invalid(
      `The condition on ${JSON.stringify(name)} has no value. Write null for a missing one, or "" for empty text.`
    )
  }
  if (text === 'null') return null
  const isQuoted = QUOTED.test(text)
  const bare = isQuoted ? text.slice(1, -1) : text
  // Where no value is text, quotes can only be there for the spaces or commas inside them.
  const mayBeTyped = !isQuoted || !holds('text')
  const number = mayBeTyped && holds('number') ? numberFrom(bare, column) : undefined
  if (number !== undefined) return number
  if (mayBeTyped && holds('boolean') && /^(true|false)$/i.test(bare)) return /^t/i.test(bare)
  if (mayBeTyped && meansMissing(bare) && (holdsIsoDates(column) || !holds('text'))) return null
  if (holds('text')) return typedDate(bare, name, spelling) ?? bare
  throw invalid(
    `${JSON.stringify(name)} holds ${types.join(' and ')} values, and ${JSON.stringify(text)} is not one. ${advice}`
  )
}
