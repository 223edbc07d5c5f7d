// The stretch of time that a typed date means, among ISO dates that are compared as text.

/** A year, a month or a day; or one instant, however many zeros it is written with. */
export interface Period {
  /** Its values are `low` and above, and below `high`. */
  low: string
  high: string
  /** Z sorts above `:` and the digits, so a few shorter times lie above `high` out of turn. */
  same: string[]
  earlier: string[]
}

const MIDNIGHT = '00:00:00.000000000'
/** The lengths of a time with minutes, with seconds, and with each number of decimals. */
const LENGTHS = [5, 8, 10, 11, 12, 13, 14, 15, 16, 17, 18]
const ZEROS = /^[0:.]*$/

/** A zone is passed over: times are compared as their clocks show them. */
export function periodOf(iso: string): Period {
  const [, day, mark, clock] = /^(.{10})(.)([\d:.]+)/.exec(iso) ?? []
  if (clock === undefined) return { low: iso, high: `${iso}~`, same: [], earlier: [] }
  const full = clock + MIDNIGHT.slice(clock.length)
  const forms = LENGTHS.map(length => day + mark + full.slice(0, length))
  const shortest = LENGTHS.findIndex(length => ZEROS.test(full.slice(length)))
  const inUtc = forms.map(form => `${form}Z`)
  return {
    low: ZEROS.test(full) ? day : forms.at(shortest)!,
    // The signs of other zones sort below a point.
    high: `${day}${mark}${full}.`,
    same: inUtc.slice(shortest),
    earlier: inUtc.slice(0, shortest)
  }
}

export function isBefore(value: string, { low, earlier }: Period): boolean {
  return value < low || earlier.includes(value)
}

export function isAfter(value: string, { high, same, earlier }: Period): boolean {
  return value >= high && !same.includes(value) && !earlier.includes(value)
}
