import { invalid } from '../../errors.js'

/**
 * A byte string: each character is one byte. Unlike a `Uint8Array` it is immutable, compares in
 * byte order with `<`, serves as a `Map` key, and for ASCII text is the text itself.
 */
export type Bytes = string

const NOT_ASCII = /[\u0080-\uffff]/
const LONE_SURROGATE = /\p{Surrogate}/u
const ARGUMENTS_AT_ONCE = 8192
const encoder = new TextEncoder()
const decoder = new TextDecoder('utf-8', { ignoreBOM: true })
const strictDecoder = new TextDecoder('utf-8', { ignoreBOM: true, fatal: true })

function isAscii(text: string): boolean {
  return !NOT_ASCII.test(text)
}

export function fromArray(array: Uint8Array): Bytes {
  let bytes = ''
  for (let at = 0; at < array.length; at += ARGUMENTS_AT_ONCE) {
    const part =
      array.length <= ARGUMENTS_AT_ONCE ? array : array.subarray(at, at + ARGUMENTS_AT_ONCE)
    bytes += String.fromCharCode.apply(null, part as unknown as number[])
  }
  return bytes
}

export function toArray(bytes: Bytes): Uint8Array {
  const array = new Uint8Array(bytes.length)
  for (let i = 0; i < bytes.length; i++) array[i] = bytes.charCodeAt(i)
  return array
}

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
