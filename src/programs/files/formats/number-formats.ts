// What a sheet means by a number, which only its format tells: a day, a time, or a code.
import { format, getFormatInfo, tokenize } from 'numfmt'
import { clock, isoMoment } from './iso-time.js'

const DAY_MS = 86_400_000
/** A spreadsheet keeps milliseconds. What is finer is the noise of its doubles. */
const MS_DIGITS = 3
/** A cell that shows only a time, and counts more days than this, is a date with its day hidden. */
const MOST_DAYS_OF_HOURS = 10_000
/** numfmt, like Excel, shows zeros for the digits after these. */
const SHOWN_DIGITS = 15

/**
 * How a workbook counts days. Excel's day 1 is 1900-01-01, and its day 60 a 29 February that never
 * was. It has no earlier days, so the programs that write them differ: most count back from
 * 1899-12-30, and XlsxWriter from a day later. LibreOffice has no false day at all.
 */
export type DateSystem = '1900' | '1904' | 'xlsxwriter' | 'libreoffice'

/** The text for a number as the file has it. Nothing if it is just a number. */
export type Shown = (literal: string, system: DateSystem) => string | undefined

function dayZero(day: number, system: DateSystem): number {
  if (system === '1904') return Date.UTC(1904, 0, 1)
  const isBeforeFalseDay = day < 60 && (day >= 0 || system === 'xlsxwriter')
  return Date.UTC(1899, 11, isBeforeFalseDay && system !== 'libreoffice' ? 31 : 30)
}

function duration(literal: string): string {
  return clock(BigInt(Math.round(Number(literal) * DAY_MS)), MS_DIGITS)
}

const moment: Shown = (literal, system) => {
  const ms = Math.round(Number(literal) * DAY_MS)
  const day = Math.floor(ms / DAY_MS)
  const iso = isoMoment(BigInt(dayZero(day, system) + ms), MS_DIGITS)
  if (!/^\d/.test(iso)) return undefined
  if (system !== '1900') return iso
  // Days that Excel shows and no calendar has stay as shown, rather than become other days.
  if (day === 0) return ms > 0 ? duration(literal) : '1900-01-00T00:00:00'
  return day === 60 ? iso.replace('02-28', '02-29') : iso
}

const date: Shown = (literal, system) => moment(literal, system)?.replace(/T00:00:00$/, '')

const time: Shown = (literal, system) =>
  Math.abs(Number(literal)) < MOST_DAYS_OF_HOURS ? duration(literal) : moment(literal, system)

/** A postcode, a telephone number or the like. Its digits past the 15th are put back in. */
function code(pattern: string): Shown {
  return literal => {
    if (!/^\d+$/.test(literal)) return undefined
    const late = [...literal.slice(SHOWN_DIGITS)]
    const shown = format(pattern, Number(literal.slice(0, SHOWN_DIGITS) + '0'.repeat(late.length)))
    const reversed = [...shown.trim()].reverse()
    return reversed
      .map(each => (each === '0' ? (late.pop() ?? each) : each))
      .reverse()
      .join('')
  }
}

/** Nothing for a format that only dresses a number up. */
export function shownBy(pattern: string): Shown | undefined {
  const tokens = tokenize(pattern)
  const valuesOf = (type: RegExp): string[] =>
    tokens.filter(token => type.test(token.type)).map(({ value }) => value)
  // In `0.00 USD`, which some programs write without quotes, S and D are no second and day.
  const first = tokens.find(({ type }) => /^(DATETIME|DURATION|ZERO|HASH|GENERAL)$/.test(type))
  if (first?.type === 'DURATION') return duration
  if (first?.type === 'DATETIME') {
    const parts = valuesOf(/^DATETIME$/)
    if (!parts.some(part => /^[hs]/i.test(part))) return date
    return parts.some(part => /^([^hms]|mmm)/i.test(part)) ? moment : time
  }
  const { type, maxDecimals, scale } = getFormatInfo(pattern)
  const padsWithZeros = /(^|;)0[0#]|00/.test(valuesOf(/^(ZERO|HASH|BREAK)$/).join(''))
  const isWhole = type === 'number' && maxDecimals === 0 && scale === 1
  return isWhole && padsWithZeros ? code(pattern) : undefined
}
