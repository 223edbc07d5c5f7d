import { Cursor, Damage } from './cursor.js'

/**
 * Expands a Snappy block whose checksum has been verified. Only a table's indexes come this way.
 */
export function uncompress(block: Buffer): Buffer {
  const input = new Cursor(block)
  const output = Buffer.alloc(input.varint())
  let at = 0
  while (!input.done) {
    const tag = input.byte()
    const kind = tag & 3
    const size = tag >>> 2
    if (kind === 0) {
      at += input.take((size < 60 ? size : input.littleEndian(size - 59)) + 1).copy(output, at)
      continue
    }
    const length = kind === 1 ? (size & 7) + 4 : size + 1
    const distance =
      kind === 1 ? (size >>> 3) * 256 + input.byte() : input.littleEndian(kind === 2 ? 2 : 4)
    // Byte by byte, since a copy may overlap its own output.
    for (const end = at + length; at < end; at++) output[at] = output[at - distance]
  }
  if (at !== output.length) throw new Damage('holds a block that does not expand')
  return output
}
