// A list of strings travels as one text and their lengths, which is faster than packing each.
import { pack, unpack } from 'msgpackr'

export const packStrings = strings => pack([strings.map(string => string.length), strings.join('')])

export function unpackStrings(bytes) {
  const [lengths, text] = unpack(bytes)
  let at = 0
  return lengths.map(length => text.slice(at, (at += length)))
}
