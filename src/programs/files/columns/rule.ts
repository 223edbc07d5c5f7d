// Gives a column its type: the one asked for, or else the one it has in the store, or else the one
// that its cells show.
import { meansMissing } from '../numbers.js'
import { type Cell, type Example, Numeral } from '../row.js'
import {
  badCell,
  type ColumnCase,
  type ColumnRule,
  type ColumnType,
  shown,
  tell,
  tellOfMissing,
  type Value
} from './column.js'
import { dateRule } from './date-rule.js'
import { numberRule, obstacleToNumbers } from './number-rule.js'
import type { NumeralSurvey } from './survey.js'

export function numeralAs({ text }: Numeral, type: NumeralSurvey['type']): Value {
  if (type === 'text') return text
  return type === 'bigint' && /^-?\d+$/.test(text) ? BigInt(text) : Number(text)
}

function typesPresent(examples: Array<[ColumnType, Example | undefined]>): ColumnType[] {
  return [...new Set(examples.flatMap(([type, example]) => (example === undefined ? [] : [type])))]
}

/** Each cell keeps its own type, but for numerals and booleans, which may be given another. */
function keptRule(
  { survey, file }: ColumnCase,
  numerals: NumeralSurvey['type'],
  booleans: 'boolean' | 'text'
): ColumnRule {
  return {
    types: typesPresent([
      [booleans, survey.boolean],
      [numerals, survey.numerals.first],
      ['text', survey.text ?? survey.missing],
      ['nested', survey.nested]
    ]),
    read: cell => {
      if (typeof cell === 'string') return !file.hasTypes && cell.trim() === '' ? null : cell
      if (cell instanceof Numeral) return numeralAs(cell, numerals)
      if (typeof cell === 'boolean') return booleans === 'text' ? String(cell) : cell
      return cell === null ? null : undefined
    }
  }
}

function isAbsent(cell: Cell): boolean {
  if (typeof cell !== 'string') return cell === null
  return cell.trim() === '' || meansMissing(cell.trim())
}

function booleanRule(column: ColumnCase): ColumnRule {
  tellOfMissing(column)
  return {
    types: ['boolean'],
    read: cell => {
      if (isAbsent(cell)) return null
      return typeof cell === 'string' ? cell.trim().toLowerCase() === 'true' : cell === true
    }
  }
}

/** For a column of nothing but numerals. */
function longRule(column: ColumnCase, type: NumeralSurvey['type']): ColumnRule {
  const { tooLong } = column.survey.numerals
  if (tooLong !== undefined) {
    tell(column, `has ${shown(tooLong)}, which is too long for a number, so all keep their digits.`)
  }
  tellOfMissing(column)
  return { types: [type], read: cell => (cell instanceof Numeral ? numeralAs(cell, type) : null) }
}

function textRule(column: ColumnCase): ColumnRule {
  const asWritten = keptRule(column, 'text', 'text')
  return dateRule(column, asWritten) ?? asWritten
}

function askedNumbers(column: ColumnCase): ColumnRule {
  const obstacle = obstacleToNumbers(column)
  if (obstacle === undefined) return numberRule(column)
  throw badCell(
    column,
    obstacle.cell,
    'is no number like the others. Mend or empty it, check --decimal, or take the column out of --number.'
  )
}

function cannotFollow(column: ColumnCase, cell: Example, type: string, flag: string): undefined {
  if (column.file.mustFollow) {
    throw badCell(
      column,
      cell,
      `does not fit the ${type}s that are stored there. Mend it, or ${flag}`
    )
  }
  tell(column, `has ${shown(cell)}, unlike the ${type}s that are stored. The two never match.`)
}

function heldRule(column: ColumnCase, type: string): ColumnRule | undefined {
  const { survey } = column
  const asText = 'give --text to store this column as text beside them.'
  if (type === 'text') {
    const hasValues = (survey.text ?? survey.numerals.first) !== undefined
    if (hasValues && obstacleToNumbers(column) === undefined) {
      tell(column, 'is text, like the values that are stored in it. --number overrules that.')
    }
    return textRule(column)
  }
  if (type === 'number') {
    const obstacle = obstacleToNumbers(column)
    if (obstacle === undefined) return numberRule(column)
    const flag = obstacle.isDoubt ? 'give --number to take it as a number all the same.' : asText
    return cannotFollow(column, obstacle.cell, type, flag)
  }
  if (type === 'boolean') {
    const misfit = survey.notBoolean ?? survey.numerals.first ?? survey.nested
    return misfit === undefined ? booleanRule(column) : cannotFollow(column, misfit, type, asText)
  }
  const hasOnlyNumerals = (survey.text ?? survey.boolean ?? survey.nested) === undefined
  const fitsBigints = type === 'bigint' && hasOnlyNumerals && survey.numerals.type !== 'text'
  return fitsBigints ? longRule(column, 'bigint') : undefined
}

/** In JSON and Parquet, "7" is text because its writer said so. */
function typedFileRule(column: ColumnCase): ColumnRule {
  const { numerals, text, boolean, nested, numbers } = column.survey
  if (numerals.first !== undefined && (text ?? boolean ?? nested) === undefined) {
    return numerals.type === 'number' ? numberRule(column) : longRule(column, numerals.type)
  }
  const kept = keptRule(column, numerals.type, 'boolean')
  if (numerals.first !== undefined && text !== undefined) {
    tell(
      column,
      `has both numbers, as on line ${numerals.first.line}, and text, such as ${shown(text)}. --text or --number gives it one type.`
    )
  } else if (text !== undefined && numbers.looksNumeric && !obstacleToNumbers(column)) {
    tell(column, `has numbers in quotes, such as ${shown(text)}. They stay text without --number.`)
  }
  return dateRule(column, kept) ?? kept
}

function untypedFileRule(column: ColumnCase): ColumnRule {
  const { text, numerals, numbers, boolean, notBoolean } = column.survey
  if ((notBoolean ?? numerals.first) === undefined) {
    return (boolean ?? text) === undefined ? textRule(column) : booleanRule(column)
  }
  const obstacle = obstacleToNumbers(column)
  if (obstacle === undefined) return numberRule(column)
  const rule = textRule(column)
  if (numbers.looksNumeric && rule.spelling === undefined) {
    const advice = obstacle.isDoubt ? ' --number makes it numbers.' : ''
    tell(column, `stays text, because of ${shown(obstacle.cell)}.${advice}`)
  }
  return rule
}

export function ruleFor(column: ColumnCase): ColumnRule {
  const { asked, held, file } = column
  if (asked === 'text') return keptRule(column, 'text', 'boolean')
  if (asked === 'number') return askedNumbers(column)
  const followed = held?.types.length === 1 ? heldRule(column, held.types[0]) : undefined
  return followed ?? (file.hasTypes ? typedFileRule(column) : untypedFileRule(column))
}
