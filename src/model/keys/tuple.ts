// Tuples as bytes that sort the way the tuples do: element by element, and a shorter tuple first.
//
// An element is a tag and a body. No element's bytes are a prefix of another's, so a byte prefix
// matches whole leading elements only. Apart from the contents of strings and byte arrays, every
// byte is below 0x80.

import type { Tuple, TupleElement } from '../../api.js'
import { isDate, isUint8Array } from '../../built-ins.js'
import { invalid, type RangemeshError } from '../../errors.js'
import { type Bytes, fromArray, fromText, toArray, toText } from './bytes.js'

// The tags ascend, which orders the types: booleans, numbers, bigints, dates, strings, bytes.
const FALSE = '0'
const TRUE = '1'
const NEGATIVE_NUMBER = 'M'
const NUMBER = 'N'
const NEGATIVE_BIGINT = 'O'
const BIGINT = 'P'
const NEGATIVE_DATE = 'Q'
const DATE = 'R'
const STRING = 'S'
const BYTES = 'X'

/** XORed over the body of a negative value, so that the larger magnitude sorts first. */
const REVERSED = 0x7f
const END = '\x00'
const ESCAPE = '\x01'
const MAX_DIGITS = 11
const float = new DataView(new ArrayBuffer(8))

export function encodeTuple(tuple: Tuple): Bytes {
  if (!Array.isArray(tuple)) {
    throw invalid(`A tuple key is an array, such as ['city', 7], but this is ${describe(tuple)}.`)
  }
  let bytes = ''
  for (const element of tuple) bytes += encodeElement(element)
  return bytes
}

export function decodeTuple(bytes: Bytes): Tuple {
  const reader = new ElementReader(bytes)
  const tuple: Tuple = []
  while (!reader.done) tuple.push(reader.element())
  return tuple
}

/** Whether these are the very bytes that some tuple is stored as. */
export function isTuple(bytes: Bytes): boolean {
  try {
    return encodeTuple(decodeTuple(bytes)) === bytes
  } catch {
    return false
  }
}

/** Where the element that starts at `at` ends. Undefined if none starts there. */
export function endOfElement(bytes: Bytes, at: number): number | undefined {
  const reader = new ElementReader(bytes.slice(at))
  try {
    reader.element()
    return at + reader.at
  } catch {
    return undefined
  }
}

function encodeElement(element: TupleElement): Bytes {
  if (typeof element === 'string') return STRING + terminated(fromText(element))
  if (typeof element === 'boolean') return element ? TRUE : FALSE
  if (typeof element === 'number' && !Number.isNaN(element)) {
    return signed(element, NEGATIVE_NUMBER, NUMBER)
  }
  if (typeof element === 'bigint') {
    return element < 0n
      ? NEGATIVE_BIGINT + flipped(whole(-element), REVERSED)
      : BIGINT + whole(element)
  }
  if (isDate(element) && !Number.isNaN(element.getTime())) {
    return signed(element.getTime(), NEGATIVE_DATE, DATE)
  }
  if (isUint8Array(element)) return BYTES + terminated(fromArray(element))
  throw invalid(
    `Cannot store ${describe(element)} in key order. Use a string, number, bigint, boolean, Date or Uint8Array.`
  )
}

function describe(value: unknown): string {
  if (value === null || value === undefined || Number.isNaN(value)) return String(value)
  if (isDate(value)) return Number.isNaN(value.getTime()) ? 'an invalid Date' : 'a Date'
  if (Array.isArray(value)) return 'an array'
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`
}

function terminated(content: Bytes): Bytes {
  if (!content.includes(END) && !content.includes(ESCAPE)) return content + END
  return content.replaceAll(ESCAPE, ESCAPE + '\x02').replaceAll(END, ESCAPE + '\x01') + END
}

function signed(value: number, negativeTag: Bytes, tag: Bytes): Bytes {
  return value < 0 ? negativeTag + magnitude(-value, REVERSED) : tag + magnitude(value, 0)
}

/**
 * Without its sign, a double's bits sort as its value does. They go six to a byte, above one bit
 * that says whether more follow. Trailing zeros are left off, so a small integer takes two or three
 * bytes.
 */
function magnitude(value: number, mask: number): Bytes {
  float.setFloat64(0, value)
  // Shifting the sign out is also what makes -0 the same key as 0.
  let high = (float.getInt32(0) << 1) | (float.getInt32(4) >>> 31)
  let low = float.getInt32(4) << 1
  let bytes = ''
  for (let more = 1; more === 1;) {
    const digit = high >>> 26
    high = (high << 6) | (low >>> 26)
    low <<= 6
    more = (high | low) === 0 ? 0 : 1
    bytes += String.fromCharCode(((digit << 1) | more) ^ mask)
  }
  return bytes
}

/** The number of digits comes first: of two integers, the longer is the larger. */
function whole(value: bigint): Bytes {
  const digits = value.toString(16)
  return magnitude(digits.length, 0) + digits
}

function flipped(bytes: Bytes, mask: number): Bytes {
  return fromArray(toArray(bytes).map(byte => byte ^ mask))
}

function notATuple(): RangemeshError {
  return invalid(
    'This space holds a key that is not a tuple. Open it with the key encoding that it was written with.'
  )
}

class ElementReader {
  readonly #bytes: Bytes
  #at = 0

  constructor(bytes: Bytes) {
    this.#bytes = bytes
  }

  get at(): number {
    return this.#at
  }

  get done(): boolean {
    return this.#at === this.#bytes.length
  }

  element(): TupleElement {
    switch (this.#take(1)) {
      case FALSE:
        return false
      case TRUE:
        return true
      case NEGATIVE_NUMBER:
        return -this.#magnitude(REVERSED)
      case NUMBER:
        return this.#magnitude(0)
      case NEGATIVE_BIGINT:
        return -this.#whole(REVERSED)
      case BIGINT:
        return this.#whole(0)
      case NEGATIVE_DATE:
        return new Date(-this.#magnitude(REVERSED))
      case DATE:
        return new Date(this.#magnitude(0))
      case STRING:
        return toText(this.#terminated())
      case BYTES:
        return toArray(this.#terminated())
      default:
        throw notATuple()
    }
  }

  #take(length: number): Bytes {
    if (!Number.isInteger(length) || this.#at + length > this.#bytes.length) throw notATuple()
    return this.#bytes.slice(this.#at, (this.#at += length))
  }

  #terminated(): Bytes {
    const end = this.#bytes.indexOf(END, this.#at)
    if (end === -1) throw notATuple()
    const content = this.#bytes.slice(this.#at, end)
    this.#at = end + 1
    return content.includes(ESCAPE)
      ? content.replaceAll(ESCAPE + '\x01', END).replaceAll(ESCAPE + '\x02', ESCAPE)
      : content
  }

  #magnitude(mask: number): number {
    let high = 0
    let low = 0
    // `bit` counts from the sign, and is where the digit starts.
    for (let bit = 1, more = 1; more === 1; bit += 6) {
      if (this.done || bit > MAX_DIGITS * 6) throw notATuple()
      const byte = this.#bytes.charCodeAt(this.#at++) ^ mask
      if (byte > 0x7f) throw notATuple()
      const top = (byte >>> 1) << 26
      if (bit < 32) high |= top >>> bit
      low |= bit < 32 ? top << (32 - bit) : top >>> (bit - 32)
      more = byte & 1
    }
    float.setInt32(0, high)
    float.setInt32(4, low)
    return float.getFloat64(0)
  }

  #whole(mask: number): bigint {
    const digits = flipped(this.#take(this.#magnitude(mask)), mask)
    if (!/^[0-9a-f]+$/.test(digits)) throw notATuple()
    return BigInt('0x' + digits)
  }
}
