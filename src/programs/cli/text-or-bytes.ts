// Keys and values may be any bytes, and a command does not know how a program encoded them.
import { fromArray, fromText, toText } from '../../model/keys/bytes.js'
import type { Encoding } from '../../model/keys/encodings.js'

/** Bytes only where they are not UTF-8. */
export type TextOrBytes = string | Buffer

export const TEXT_OR_BYTES: Encoding<TextOrBytes> = {
  encode: data => (typeof data === 'string' ? fromText(data) : fromArray(data as Buffer)),
  decode(bytes) {
    const text = toText(bytes)
    const isText = !text.includes('\ufffd') || fromText(text) === bytes
    return isText ? text : Buffer.from(bytes, 'latin1')
  }
}

/** For people to read. */
export function shown(data: TextOrBytes): string {
  if (typeof data === 'string') return data
  const hex = (byte: string): string => '\\x' + byte.charCodeAt(0).toString(16).padStart(2, '0')
  return data.toString('latin1').replace(/[^ -~]|\\/g, hex)
}

/** As an export has it. */
export function inJson(data: TextOrBytes | undefined): string | { base64: string } | undefined {
  return typeof data === 'object' ? { base64: data.toString('base64') } : data
}
