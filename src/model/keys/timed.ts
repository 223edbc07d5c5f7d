// A value that expires has a time in front of its bytes. From a caller and in an intent, that is
// its ttl. In the store, and wherever stored values go, it is its deadline by its span's clock.
// Either way it is part of the value, so batches, journals and copies carry it without knowing.
import type { Bytes } from './bytes.js'

/** No byte has this code, so no other value starts with it. */
export const TIMED_CODE = 0x100
export const TIMED_MARK = String.fromCharCode(TIMED_CODE)
export const TIME_DIGITS = 9
/** In place of a ttl: the value takes over the deadline of the one that it replaces, if any. */
export const KEPT_TIME = 0

let last = { ms: NaN, digits: '' }

/** Whole milliseconds, as text that sorts as they do. */
export function digitsOf(ms: number): string {
  // Large numbers are slow to print, and the keys of a batch share their time.
  if (ms !== last.ms) last = { ms, digits: ms.toString(36).padStart(TIME_DIGITS, '0') }
  return last.digits
}

export function withTime(bytes: Bytes, ms: number | undefined): Bytes {
  return ms === undefined ? bytes : TIMED_MARK + digitsOf(ms) + bytes
}

export function isTimed(value: Bytes | null | undefined): boolean {
  return typeof value === 'string' && value.charCodeAt(0) === TIMED_CODE
}

/** `Infinity` for a value that does not expire. */
export function timeOf(value: Bytes): number {
  return isTimed(value) ? parseInt(value.slice(1, 1 + TIME_DIGITS), 36) || 0 : Infinity
}

export function withoutTime(value: Bytes): Bytes {
  return value.charCodeAt(0) === TIMED_CODE ? value.slice(1 + TIME_DIGITS) : value
}
