import { invalid } from '../../errors.js'
import { fromArray, isAscii, toArray } from './latin1.js'

/**
 * A byte string: each character is one byte. Unlike a `Uint8Array` it is immutable, compares in
 * byte order with `<`, serves as a `Map` key, and for ASCII text is the text itself.
 */
export type Bytes = string

export { fromArray, isAscii, toArray }

const LONE_SURROGATE = /\p{Surrogate}/u
const encoder = new TextEncoder()
const decoder = new TextDecoder('utf-8', { ignoreBOM: true })
const strictDecoder = new TextDecoder('utf-8', { ignoreBOM: true, fatal: true })

export function fromText(text: string): Bytes {
  if (isAscii(text)) return text
  if (LONE_SURROGATE.test(text)) {
    throw invalid(
      'The string holds half of a surrogate pair, which UTF-8 cannot store. Repair the text, or use a space of bytes.'
    )
  }
  return fromArray(encoder.encode(text))
}

export function toText(bytes: Bytes): string {
  return isAscii(bytes) ? bytes : decoder.decode(toArray(bytes))
}

/** Throws where `toText` would put U+FFFD. */
export function toExactText(bytes: Bytes): string {
  return isAscii(bytes) ? bytes : strictDecoder.decode(toArray(bytes))
}
