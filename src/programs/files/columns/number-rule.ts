// Whether a column is numbers, and with which decimal mark.
import { quoted } from '../../safe-text.js'
import { type Decimal, meansMissing, readNumber, SHORT_WHOLE } from '../numbers.js'
import { type Cell, type Example, Numeral } from '../row.js'
import { badCell, type ColumnCase, type ColumnRule, shown, tell, tellOfMissing } from './column.js'
import type { NumberReading } from './number-survey.js'

/** In such a column 1.10 comes after 1.9. */
const NUMBERING = /version|release|section|chapter|clause|code|^(ver|rev|id)$/i
/** In such a column 9.5 and 9.50 are the same. */
const MEASURE = /price|cost|amount|total|balance|fee|rate|value|score|weight|height|length|qty/i
const DAY = /date|(^|[ _])(day|born|due|created|updated)([ _]|$)/i

/** Why a column cannot be numbers. */
interface Obstacle {
  cell: Example
  /** `--number` would overrule it. */
  isDoubt: boolean
}

/** The mark for a column that has only cells such as 1.500, if anything speaks for one. */
function likelyMark({ survey, held, file }: ColumnCase, twoWays: Example): Decimal | undefined {
  const [proven] = file.provenMarks
  // Between commas, "1,2" may be a list, which is too little to make thousands of 1.500.
  const isWeak = proven === ',' && file.delimiter === ',' && twoWays.text.includes('.')
  if (file.provenMarks.size === 1) return isWeak ? undefined : proven
  if (held?.spelling?.decimal !== undefined) return held.spelling.decimal
  // Semicolons stand between cells where the comma is taken.
  if (file.delimiter === ';') return undefined
  if (twoWays.text.includes(',')) return file.delimiter === ',' ? '.' : undefined
  // A program that wrote 1.500 for one and a half would write 40.000 for forty.
  const { hasShortWhole, readings } = survey.numbers
  return hasShortWhole && readings['.'].padded !== undefined ? undefined : '.'
}

function settleMark(column: ColumnCase, twoWays: Example): Decimal {
  const mark = likelyMark(column, twoWays)
  const [point, comma] = (['.', ','] as const).map(each => readNumber(twoWays.text, each)?.value)
  if (mark === undefined) {
    throw badCell(
      column,
      twoWays,
      `is ${point} with --decimal . and ${comma} with --decimal , and nothing in the file settles it. Give one of the two.`
    )
  }
  const value = mark === '.' ? point : comma
  tell(column, `has ${shown(twoWays)}, which is read as ${value}. If not, give --decimal.`)
  return mark
}

/** The mark under which the column gets furthest. */
function bestMark({ survey, file }: ColumnCase): Decimal {
  const reach = (mark: Decimal): number => survey.numbers.readings[mark].misfit?.line ?? Infinity
  return file.decimal ?? (reach(',') > reach('.') ? ',' : '.')
}

function doubtIn(column: ColumnCase, mark: Decimal): Example | undefined {
  const { name, survey, file, held } = column
  const reading = survey.numbers.readings[mark]
  const code = reading.code(survey.numbers.hasOneLength) ?? survey.numerals.tooLong
  if (code !== undefined || held?.types.includes('number') === true) return code
  // Beside a column with decimal points, "1,2" is more likely a list.
  const isOddComma = mark === ',' && file.delimiter === ',' && file.provenMarks.has('.')
  if (isOddComma && file.decimal === undefined) return survey.numbers.readings['.'].misfit
  const isNumbering = reading.decimals.size > 1 && NUMBERING.test(name)
  if (isNumbering) return reading.twin ?? reading.padded
  return MEASURE.test(name) ? undefined : reading.twin
}

export function obstacleToNumbers(column: ColumnCase): Obstacle | undefined {
  const { survey, asked } = column
  const mark = bestMark(column)
  const { misfit, otherUnit } = survey.numbers.readings[mark]
  const cell = survey.boolean ?? survey.nested ?? misfit ?? otherUnit
  if (cell !== undefined) return { cell, isDoubt: false }
  const doubt = asked === 'number' ? undefined : doubtIn(column, mark)
  return doubt === undefined ? undefined : { cell: doubt, isDoubt: true }
}

function tellOfMarks(column: ColumnCase, mark: Decimal): void {
  const { withThousands: cell } = column.survey.numbers.readings[mark]
  if (cell !== undefined) {
    const value = readNumber(cell.text, mark)?.value
    tell(column, `has ${shown(cell)}, which is read as ${value}. --text keeps it as it is.`)
  } else if (mark === ',') {
    tell(column, 'is read with a decimal comma.')
  }
}

function tellOfLosses(column: ColumnCase, reading: NumberReading): void {
  const { numerals } = column.survey
  const rounded = reading.long ?? numerals.tooLong
  if (rounded !== undefined) {
    tell(column, `has ${shown(rounded)}, which is rounded. --text keeps every digit.`)
  }
  if (reading.unit !== undefined) tell(column, `is stored without its ${quoted(reading.unit)}.`)
  if (reading.padded !== undefined && reading.decimals.size > 1) {
    tell(column, `is numbers, so ${shown(reading.padded)} loses its last zero. --text keeps it.`)
  }
  tellOfMissing(column)
}

function numberIn(cell: Cell, mark: Decimal): number | null | undefined {
  if (cell instanceof Numeral) return Number(cell.text)
  if (typeof cell !== 'string') return cell === null ? null : undefined
  if (SHORT_WHOLE.test(cell)) return Number(cell)
  const text = cell.trim()
  return text === '' || meansMissing(text) ? null : readNumber(text, mark)?.value
}

/** For a column that has no obstacle. */
export function numberRule(column: ColumnCase): ColumnRule {
  const { survey, file } = column
  const { marks, twoWays, readings } = survey.numbers
  const isInDoubt = file.decimal === undefined && marks.length === 2 && twoWays !== undefined
  const mark = isInDoubt ? settleMark(column, twoWays) : bestMark(column)
  const reading = readings[mark]
  if (file.decimal === undefined && !isInDoubt) tellOfMarks(column, mark)
  if (survey.numbers.mayBeDays === true && DAY.test(column.name)) {
    tell(
      column,
      'is numbers, which may be how a spreadsheet counts days. If so, format them there as dates.'
    )
  }
  tellOfLosses(column, reading)
  const { thousands } = reading
  const hasMarks = thousands !== undefined || (mark === ',' && reading.decimals.size > 0)
  // A cell that was not there at the survey must not lose its zeros unseen.
  const mayHaveCodes = column.asked === 'number'
  const isNewCode = (cell: Cell): boolean =>
    !mayHaveCodes && typeof cell === 'string' && /^0\d+$/.test(cell)
  return {
    types: ['number'],
    spelling: hasMarks ? { decimal: mark, thousands } : undefined,
    read: cell => (isNewCode(cell) ? undefined : numberIn(cell, mark))
  }
}
