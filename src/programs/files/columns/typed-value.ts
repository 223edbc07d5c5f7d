// A value that is typed on a command line, read by the rules of the column that it is for.
import { invalid } from '../../../errors.js'
import { dependsOnOrder, readDate, toIso } from '../dates.js'
import { readNumber, type WrittenNumber } from '../numbers.js'
import { quoted, type Spelling } from './column.js'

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

/** As a bound, 2024/3 is the start of March. */
function typedMonth(text: string): string | undefined {
  const found = /^(\d{4})[-/](\d\d?)$/.exec(text)
  return found === null ? undefined : `${found[1]}-${found[2].padStart(2, '0')}`
}

/** The ISO form, for a column that is stored so. Nothing if the text is no date. */
export function typedDate(
  text: string,
  column: string,
  spelling: Spelling = {}
): string | undefined {
  const { dates, beforeTime } = spelling
  const date = readDate(text)
  if (dates === undefined || dates === 'text') return undefined
  if (date === undefined) return typedMonth(text)
  const own = dates === 'ymd' && dependsOnOrder(date) ? undefined : toIso(date, dates, beforeTime)
  if (own !== undefined) return own
  const days = new Set([toIso(date, 'dmy', beforeTime), toIso(date, 'mdy', beforeTime)])
  days.delete(undefined)
  if (days.size === 1 && date.form !== 'short') return [...days][0]
  // As a bound, 2024-02-31 does its job.
  if (date.form === 'iso') return undefined
  throw invalid(
    `${quoted(column)} holds dates, and it is not clear which day ${quoted(text)} is. Write it as in 2024-12-31.`
  )
}
