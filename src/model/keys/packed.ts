import type { Bytes } from './bytes.js'
import { TIMED_CODE, TIMED_MARK } from './timed.js'

/**
 * A list of byte strings and nulls as one string, which is far cheaper to send, check and store
 * than the list. Each item is its length plus one (0 for null) in base 32, lowest digit first, then
 * its bytes. The digits are characters that neither UTF-8 nor JSON has to escape. A value that
 * expires has a `!` before its length, in place of its mark, so that the list is all bytes.
 */
type Packed = string

const MORE = 0x23
const LAST = 0x5d
const TIMED = 0x21

function digits(n: number): string {
  return n < 32
    ? String.fromCharCode(LAST + n)
    : String.fromCharCode(MORE + (n & 31)) + digits(n >>> 5)
}

const SHORT = Array.from({ length: 1024 }, (_, n) => digits(n))

export function pack(items: ReadonlyArray<Bytes | null | undefined>): Packed {
  let packed = ''
  for (const item of items) {
    if (item === null || item === undefined) packed += SHORT[0]
    else if (item.charCodeAt(0) === TIMED_CODE) packed += '!' + digits(item.length) + item.slice(1)
    else packed += (item.length < 1023 ? SHORT[item.length + 1] : digits(item.length + 1)) + item
  }
  return packed
}

/** Returns the number of items, or -1 if `packed` is malformed. */
function walk(packed: Packed, nulls: boolean, into?: Array<Bytes | null>): number {
  let count = 0
  for (let at = 0; at < packed.length; count++) {
    let n = 0
    let digit = packed.charCodeAt(at++)
    const isTimed = nulls && digit === TIMED
    if (isTimed) digit = packed.charCodeAt(at++)
    let scale = 1
    for (; digit >= MORE && digit < MORE + 32 && scale < 2 ** 25; scale *= 32) {
      n += (digit - MORE) * scale
      digit = packed.charCodeAt(at++)
    }
    if (!(digit >= LAST && digit < LAST + 32)) return -1
    n += (digit - LAST) * scale
    if (n === 0 ? !nulls || isTimed : at + n - 1 > packed.length) return -1
    if (isTimed) into?.push(TIMED_MARK + packed.slice(at, at + n - 1))
    else into?.push(n === 0 ? null : packed.slice(at, at + n - 1))
    if (n > 0) at += n - 1
  }
  return count
}

export function countKeys(packed: Packed): number {
  return walk(packed, false)
}

export function countValues(packed: Packed): number {
  return walk(packed, true)
}

export function unpackValues(packed: Packed): Array<Bytes | null> {
  const values: Array<Bytes | null> = []
  if (walk(packed, true, values) < 0) throw new RangeError('Malformed list of values')
  return values
}

export function unpackKeys(packed: Packed): Bytes[] {
  const keys: Bytes[] = []
  if (walk(packed, false, keys) < 0) throw new RangeError('Malformed list of keys')
  return keys
}
