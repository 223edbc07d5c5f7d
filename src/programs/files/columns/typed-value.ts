// A value that is typed on a command line, read by the rules of the column that it is for.
import { invalid } from '../../../errors.js'
import { quoted } from '../../safe-text.js'
import { dependsOnOrder, lacksCentury, readDate, toIso } from '../dates.js'
import { readNumber, type WrittenNumber } from '../numbers.js'
import { type Spelling } from './column.js'
import { type Period, periodOf } from './period.js'

export function typedNumber(text: string, spelling: Spelling = {}): WrittenNumber | undefined {
  const point = readNumber(text, '.')
  // Elsewhere 1,2 is more likely meant as a list.
  const comma = spelling.decimal === ',' ? readNumber(text, ',') : undefined
  // Numbers are printed with a point, so 1.125 is thousands only where the file had those.
  const isAsPrinted = comma?.thousands === '.' && spelling.thousands !== '.'
  const number = isAsPrinted ? (point ?? comma) : (comma ?? point)
  // 5k is not 5.
  return /\p{L}/u.test(number?.unit ?? '') ? undefined : number
}

export function holdsIsoDates(spelling?: Spelling): boolean {
  return (spelling?.dates ?? 'text') !== 'text'
}

/**
 * For a column of dates that were kept as written: whether the text has their form. As a bound it
 * must start with the year, since other forms do not sort by day.
 */
export function isLikeWritten(text: string, { example = '' }: Spelling, isBound = false): boolean {
  const form = readDate(text)?.form
  return form === readDate(example)?.form && (!isBound || form === 'yearFirst')
}

/** The ISO form, for a column that is stored so. Nothing if the text is no day. */
export function typedDate(
  text: string,
  column: string,
  { dates, beforeTime }: Spelling = {}
): string | undefined {
  const date = readDate(text)
  if (date === undefined || dates === undefined || dates === 'text') return undefined
  if (!dependsOnOrder(date)) return toIso(date, 'ymd', beforeTime)
  const own = dates === 'ymd' ? undefined : toIso(date, dates, beforeTime)
  if (own !== undefined) return own
  const days = new Set([toIso(date, 'dmy', beforeTime), toIso(date, 'mdy', beforeTime)])
  days.delete(undefined)
  if (days.size === 0 || (days.size === 1 && date.form !== 'short')) return [...days][0]
  throw invalid(
    `${quoted(column)} holds dates, and it is not clear which day ${quoted(text)} is. Write it as in 2024-12-31.`
  )
}

/** 2024-03, 2024/3, 3/2024 or March 2024. */
function typedMonth(text: string): string | undefined {
  const digits = /^(\d{4})[-/.](\d\d?)$/.exec(text.replace(/^(\d\d?)[-/.](\d{4})$/, '$2-$1'))
  const first = readDate(digits === null ? `1 ${text}` : `${digits[1]}-${digits[2]}-1`)
  if (first === undefined || first.time !== '' || lacksCentury(first)) return undefined
  return toIso(first, 'ymd')?.slice(0, 7)
}

/** As +0100, or empty if it has none. */
function zoneOf(text = ''): string {
  const zone = readDate(text)?.zone ?? ''
  return zone && zone.replace(/z/i, '+00').replace(':', '').padEnd(5, '0')
}

/** For searching a column of ISO dates. Nothing if the text is no year, month, day or time. */
export function typedPeriod(text: string, column: string, spelling?: Spelling): Period | undefined {
  const iso = /^\d{4}$/.test(text) ? text : (typedMonth(text) ?? typedDate(text, column, spelling))
  const zones = [zoneOf(text), zoneOf(spelling?.example)]
  if (!zones.includes('') && zones[0] !== zones[1]) {
    throw invalid(
      `${quoted(column)} holds times such as ${spelling?.example}, and ${quoted(text)} is in another zone. Write it as their clocks show it, without a zone.`
    )
  }
  return iso === undefined ? undefined : periodOf(iso)
}
