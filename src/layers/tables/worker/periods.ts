// The year, month or day of a date, for grouping.
import { invalid } from '../../../errors.js'
import type { Value } from '../api.js'
import { nameOf } from '../values.js'
import type { Period } from '../wire/shape.js'

const ISO_DATE = /^\d{4}-(0[1-9]|1[0-2])(-(0[1-9]|[12]\d|3[01])([T ]|$)|$)/
const CHARS = { year: 4, month: 7, day: 10 }
const SHOWN_CHARS = 40

/** Text counts as its clock shows it, as in conditions. A number is milliseconds, in UTC. */
export function periodOf(value: Value, period: Period, column: string): Value {
  if (value === null) return null
  const text = typeof value === 'number' ? new Date(value).toJSON() : value
  if (typeof text === 'string' && text.length >= CHARS[period] && ISO_DATE.test(text)) {
    const start = text.slice(0, CHARS[period])
    return period === 'year' ? Number(start) : start
  }
  const shown =
    typeof value === 'string' ? JSON.stringify(value.slice(0, SHOWN_CHARS)) : nameOf(value)
  throw invalid(
    `Cannot take the ${period} of ${JSON.stringify(column)}: a row has ${shown} there. Store dates as in 2024-12-31, or leave such rows out with a condition.`
  )
}
