// Conditions as they are typed on a command line.
import { invalid } from '../../../errors.js'
import type { Comparison, Description, Scalar, Where } from '../../../layers/tables/api.js'
import {
  holdsIsoDates,
  isLikeWritten,
  typedDate,
  typedNumber,
  typedPeriod
} from '../../files/columns/typed-value.js'
import { fitsDouble, isWhole, meansMissing, printsBack } from '../../files/numbers.js'
import { findColumn } from '../../files/row.js'
import type { SpelledDescription } from '../spellings.js'
import { dateCondition } from './date-conditions.js'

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
const QUOTED = /^("[^"]*"|'[^']*')$/
const BOOLEAN = /^(true|false)$/i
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

function unquoted(text: string): string {
  return QUOTED.test(text) ? text.slice(1, -1) : text
}

export function whereFromFlags(flags: readonly string[], table: SpelledDescription): Where {
  const plain = new Map<string, Comparison>()
  const wider: Where[] = []
  const seen = new Set<string>()
  for (const [, asked, symbol, text] of flags.flatMap(testsIn)) {
    const name = columnIn(table, asked)
    const operator = OPERATORS[symbol as keyof typeof OPERATORS]
    if (seen.size === seen.add(`${operator} ${name}`).size) {
      throw invalid(
        `${JSON.stringify(name)} has ${symbol} twice. All conditions must hold at once, so give it once.`
      )
    }
    const column = table.columns.find(held => held.name === name) ?? { name, types: [] }
    const { spelling } = column
    const period = holdsIsoDates(spelling) ? typedPeriod(unquoted(text), name, spelling) : undefined
    if (period !== undefined) {
      wider.push(dateCondition(name, operator, period))
      continue
    }
    const isOrder = operator !== 'eq' && operator !== 'ne'
    const value = isOrder ? boundFrom(text, column, symbol) : valueFrom(text, column)
    if (!isOrder && typeof value === 'string' && BOOLEAN.test(text)) {
      wider.push(inAnyCase(name, operator, value))
    } else {
      plain.set(name, { ...plain.get(name), [operator]: value })
    }
  }
  const where = Object.fromEntries(plain)
  return wider.length === 0 ? where : { and: [where, ...wider] }
}

/** A column of text may hold booleans, which Excel writes as `TRUE` and pandas as `True`. */
function inAnyCase(column: string, operator: 'eq' | 'ne', word: string): Where {
  const [lower, upper] = [word.toLowerCase(), word.toUpperCase()]
  const tests = [word, lower, upper, upper[0] + lower.slice(1)].map(text => ({
    [column]: { [operator]: text }
  }))
  return operator === 'eq' ? { or: tests } : { and: tests }
}

/** Refuses to compare as text what would then be in the wrong order. */
function boundFrom(text: string, column: Column, symbol: string): Scalar | null {
  const { name, types, spelling } = column
  const asText = `compare as text: --where '${name}${symbol}"${text}"'.`
  if (spelling?.dates === 'text' && !QUOTED.test(text)) {
    if (isLikeWritten(text, spelling, true)) return text
    throw invalid(
      `${JSON.stringify(name)} holds dates as they were written, which do not sort by day. Import it with --dates, or ${asText}`
    )
  }
  const number = types.includes('number') ? typedNumber(text, spelling) : undefined
  const value = number?.value ?? valueFrom(text, column)
  // One word in a file keeps its whole column text, and as text 7 is above 60.
  if (typeof value === 'string' && NUMBER.test(text)) {
    throw invalid(
      `${JSON.stringify(name)} holds text, which sorts 7 above 60. Import it with --number, or ${asText}`
    )
  }
  return value
}

/** In a column of dates, other text needs quotes. */
function textFrom(text: string, { name, spelling }: Column): string {
  const iso = typedDate(unquoted(text), name, spelling)
  if (iso !== undefined) return iso
  if (spelling?.dates === undefined || QUOTED.test(text)) return unquoted(text)
  const { dates, example = '2024-12-31' } = spelling
  if (dates === 'text' && isLikeWritten(text, spelling)) return text
  throw invalid(
    `${JSON.stringify(name)} holds dates${dates === 'text' ? ' as they were written' : ''}, and ${JSON.stringify(text)} is not one. Write it as in ${example} or, if it is meant as text, in quotes of its own.`
  )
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
  const bare = unquoted(text)
  // Where no value is text, quotes can only be there for the spaces or commas inside them.
  const mayBeTyped = !QUOTED.test(text) || !holds('text')
  const number = mayBeTyped && holds('number') ? numberFrom(bare, column) : undefined
  if (number !== undefined) return number
  if (mayBeTyped && holds('boolean') && BOOLEAN.test(bare)) return /^t/i.test(bare)
  if (mayBeTyped && meansMissing(bare) && (holdsIsoDates(spelling) || !holds('text'))) return null
  if (holds('text')) return textFrom(text, column)
  throw invalid(
    `${JSON.stringify(name)} holds ${types.join(' and ')} values, and ${JSON.stringify(text)} is not one. ${advice}`
  )
}
