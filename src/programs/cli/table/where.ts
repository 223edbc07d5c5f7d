// What a condition on a command line means, by the types of its columns.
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
import { itemsIn, QUOTED, type Test, testsIn, unquoted } from './where-syntax.js'

export type Column = SpelledDescription['columns'][number]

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

export function whereFromFlags(flags: readonly string[], table: SpelledDescription): Where {
  const names = table.columns.map(({ name }) => name)
  return whereFrom(flags, names, asked => {
    const name = columnIn(table, asked)
    return table.columns.find(held => held.name === name) ?? { name, types: [] }
  })
}

/** `names` are those that the user may write for a column, and `find` gives that column. */
export function whereFrom(
  flags: readonly string[],
  names: readonly string[],
  find: (asked: string) => Column
): Where {
  const plain = new Map<string, Comparison>()
  const wider: Where[] = []
  const seen = new Set<string>()
  for (const test of flags.flatMap(flag => testsIn(flag, names))) {
    const column = find(test.asked)
    const { name } = column
    const mayRepeat = test.operator === 'contains' || test.operator === 'notIn'
    if (!mayRepeat && seen.size === seen.add(`${test.operator} ${name}`).size) {
      const advice =
        test.operator === 'eq' ? ` For one of several values, write "${name} in A,B".` : ''
      throw invalid(
        `${JSON.stringify(name)} has ${test.symbol} twice. All conditions must hold at once, so give it once.${advice}`
      )
    }
    const meant = meaningOf(test, column)
    if ('where' in meant) wider.push(meant.where)
    else plain.set(name, { ...plain.get(name), [test.operator]: meant.value })
  }
  const where = Object.fromEntries(plain)
  return wider.length === 0 ? where : { and: [where, ...wider] }
}

/** The operand of a test, or a condition that takes its place. */
type Meaning = { value: Scalar | null } | { where: Where }

function meaningOf(test: Test, column: Column): Meaning {
  const { operator, symbol, text } = test
  const { name, spelling } = column
  if (operator === 'in' || operator === 'notIn') return { where: listed(test, column) }
  if (operator === 'startsWith' || operator === 'contains') {
    return { where: { [name]: { [operator]: partFrom(test, column) } } }
  }
  const period = holdsIsoDates(spelling) ? typedPeriod(unquoted(text), name, spelling) : undefined
  if (period !== undefined) return { where: dateCondition(name, operator, period) }
  if (operator !== 'eq' && operator !== 'ne') return { value: boundFrom(text, column, symbol) }
  const value = valueFrom(text, column)
  const isWord = typeof value === 'string' && BOOLEAN.test(text)
  return isWord ? { where: inAnyCase(name, operator, value) } : { value }
}

/** Each value of the list is read as after = or !=. */
function listed(test: Test, column: Column): Where {
  const operator = test.operator === 'in' ? 'eq' : 'ne'
  const items = itemsIn(test.text).map(text => meaningOf({ ...test, operator, text }, column))
  const values = items.flatMap(item => ('value' in item ? [item.value] : []))
  const parts = [
    { [column.name]: { [test.operator]: values } },
    ...items.flatMap(item => ('where' in item ? [item.where] : []))
  ]
  return operator === 'eq' ? { or: parts } : { and: parts }
}

function partFrom({ symbol, text }: Test, { name, types }: Column): string {
  if (types.length > 0 && !types.includes('text')) {
    throw invalid(
      `${JSON.stringify(name)} holds ${types.join(' and ')} values, and "${symbol}" is for text.`
    )
  }
  // All text contains nothing, and an unset shell variable must not delete every row.
  if (unquoted(text) !== '') return unquoted(text)
  throw invalid(`The condition on ${JSON.stringify(name)} has no text after "${symbol}".`)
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
