// Dates as people write them, turned into ISO 8601, which sorts as text.

export type DateOrder = 'dmy' | 'mdy' | 'ymd'
export const DATE_ORDERS: readonly DateOrder[] = ['dmy', 'mdy', 'ymd']

export interface WrittenDate {
  /** Only `yearLast` (3/4/2024) and `short` (3/4/24) depend on an order. */
  form: 'iso' | 'yearFirst' | 'named' | 'yearLast' | 'short'
  /** As they stand in those two forms, and else year, month and day. */
  parts: [string, string, string]
  /** What stood before the time, if there is one. */
  beforeTime: string | undefined
  time: string
  zone: string
}

const MAX_DATE_CHARS = 60
/** As in POSIX: 68 is 2068, and 69 is 1969. */
const FIRST_SHORT_YEAR = 69
const MONTHS =
  'january february march april may june july august september october november december'.split(' ')
const TIME =
  /(T|,? +)(\d\d?)(:[0-5]\d(?::[0-6]\d(?:\.\d+)?)?)\s?([ap]m)? ?(Z|[-+]\d\d(?::?\d\d)?)?$/i
const IN_DIGITS = /^(\d{4}|\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d?)$/
const DAY_THEN_NAME = /^(?<day>\d\d?)\.?[- ](?<name>[a-z]{3,9})\.?,?[- ](?<year>\d{4}|\d\d)$/i
const NAME_THEN_DAY = /^(?<name>[a-z]{3,9})\.? (?<day>\d\d?)(?:st|nd|rd|th)?,? (?<year>\d{4})$/i

type Day = Pick<WrittenDate, 'form' | 'parts'>

function dayInDigits(text: string): Day | undefined {
  const [, first, mark, second, third] = IN_DIGITS.exec(text) ?? []
  if (first === undefined) return undefined
  const parts: Day['parts'] = [first, second, third]
  if (first.length === 4) {
    if (third.length === 4) return undefined
    return { form: mark === '-' && text.length === 10 ? 'iso' : 'yearFirst', parts }
  }
  if (third.length === 4) return { form: 'yearLast', parts }
  // 1.2.10 is a version.
  return text.length === 8 || mark === '/' ? { form: 'short', parts } : undefined
}

function dayWithName(text: string): Day | undefined {
  const found = (DAY_THEN_NAME.exec(text) ?? NAME_THEN_DAY.exec(text))?.groups
  if (found === undefined) return undefined
  const month = MONTHS.findIndex(name => name.startsWith(found.name.toLowerCase())) + 1
  return month === 0 ? undefined : { form: 'named', parts: [found.year, String(month), found.day] }
}

export function readDate(text: string): WrittenDate | undefined {
  if (text.length > MAX_DATE_CHARS) return undefined
  const clock = TIME.exec(text)
  const dayText = clock === null ? text : text.slice(0, clock.index)
  const day = dayInDigits(dayText) ?? dayWithName(dayText)
  if (day === undefined) return undefined
  const { form, parts } = day
  if (clock === null) return { form, parts, beforeTime: undefined, time: '', zone: '' }

  const [, beforeTime, hours, rest, half, zone = ''] = clock
  if (Number(hours) > (half === undefined ? 24 : 12)) return undefined
  const hour = half === undefined ? hours : (Number(hours) % 12) + (/p/i.test(half) ? 12 : 0)
  const isIsoTime = hours.length === 2 && half === undefined && beforeTime.length === 1
  return {
    form: form === 'iso' && !isIsoTime ? 'yearFirst' : form,
    parts,
    beforeTime,
    time: String(hour).padStart(2, '0') + rest,
    zone
  }
}

export function dependsOnOrder({ form }: WrittenDate): boolean {
  return form === 'yearLast' || form === 'short'
}

export function lacksCentury({ form, parts }: WrittenDate): boolean {
  return form === 'short' || (form === 'named' && parts[0].length === 2)
}

function daysIn(year: number, month: number): number {
  if (month !== 2) return [4, 6, 9, 11].includes(month) ? 30 : 31
  return year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0) ? 29 : 28
}

/** Nothing if there is no such day in that order. */
export function toIso(date: WrittenDate, order: DateOrder, beforeTime = 'T'): string | undefined {
  const places = dependsOnOrder(date) ? order : 'ymd'
  const y = date.parts[places.indexOf('y')]
  const m = date.parts[places.indexOf('m')]
  const d = date.parts[places.indexOf('d')]
  const century = Number(y) < FIRST_SHORT_YEAR ? '20' : '19'
  const year = y.length === 2 ? century + y : y
  const isMonth = Number(m) >= 1 && Number(m) <= 12
  const isDay = d.length <= 2 && Number(d) >= 1 && Number(d) <= daysIn(Number(year), Number(m))
  if (year.length !== 4 || !isMonth || !isDay) return undefined
  const time = date.time === '' ? '' : beforeTime + date.time + date.zone
  return `${year}-${m.padStart(2, '0')}-${d.padStart(2, '0')}${time}`
}
