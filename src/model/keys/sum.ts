import type { Bytes } from './bytes.js'

const NUMBER = /^-?\d+(\.\d+)?(e[+-]?\d+)?$/i
export const MAX_NUMBER_CHARS = 64

/** What `increment` makes of a value. `null` if that is no number, or either is not exact. */
export function sumOf(text: Bytes, by: number): number | null {
  const sum = Number(text) + by
  const isExact = (number: number): boolean => Math.abs(number) <= Number.MAX_SAFE_INTEGER
  const isNumber = text.length <= MAX_NUMBER_CHARS && NUMBER.test(text)
  return isNumber && isExact(Number(text)) && isExact(sum) ? sum : null
}
