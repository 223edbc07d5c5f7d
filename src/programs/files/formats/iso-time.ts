// Counts of days or of ticks, in the forms of ISO 8601. A second has 10 ** `digits` ticks.
// A `Date` would drop what is finer than a millisecond, and ends in the year 275760.

const DAY_SECONDS = 86_400
/** The calendar repeats every 400 years. */
const CYCLE_DAYS = 146_097

/** `days` are counted from 1970. */
export function isoDay(days: number): string {
  const date = new Date((days % CYCLE_DAYS) * DAY_SECONDS * 1000)
  const year = date.getUTCFullYear() + 400 * Math.trunc(days / CYCLE_DAYS)
  const sign = year < 0 ? '-' : '+'
  const written =
    year >= 0 && year <= 9999
      ? String(year).padStart(4, '0')
      : sign + String(Math.abs(year)).padStart(6, '0')
  return written + date.toISOString().slice(4, 10)
}

/** A time of day, or a length of time, whose hours may pass 24. */
export function clock(ticks: bigint, digits: number): string {
  if (ticks < 0n) return `-${clock(-ticks, digits)}`
  const perSecond = 10n ** BigInt(digits)
  const [seconds, part] = [Number(ticks / perSecond), ticks % perSecond]
  const whole = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60, seconds % 60]
    .map(count => String(count).padStart(2, '0'))
    .join(':')
  return part === 0n ? whole : `${whole}.${String(part).padStart(digits, '0')}`
}

/** `ticks` are counted from 1970. */
export function isoMoment(ticks: bigint, digits: number): string {
  const perDay = BigInt(DAY_SECONDS) * 10n ** BigInt(digits)
  const time = ((ticks % perDay) + perDay) % perDay
  return `${isoDay(Number((ticks - time) / perDay))}T${clock(time, digits)}`
}
