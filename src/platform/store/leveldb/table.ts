import { snappyUncompress } from 'hyparquet/src/snappy.js'
import { maskedCrc } from './crc32c.js'
import { Cursor, Damage } from './cursor.js'

export const FOOTER_BYTES = 48
export const MAGIC = 0xdb4775248b80fb57n
/** After each block: one byte that says whether it is compressed, and a checksum. */
const TRAILER_BYTES = 5

interface Handle {
  offset: number
  size: number
}

/** Checks every block of a table against its checksum. Only the two indexes are decoded. */
export function verifyTable(table: Buffer): void {
  if (table.length < FOOTER_BYTES || table.readBigUInt64LE(table.length - 8) !== MAGIC) {
    throw new Damage('does not end as a table does')
  }
  const footer = new Cursor(table.subarray(-FOOTER_BYTES))
  for (const index of [readHandle(footer), readHandle(footer)]) {
    verifyBlock(table, index)
    const block = table.subarray(index.offset, index.offset + index.size)
    const isCompressed = table[index.offset + index.size] !== 0
    const handles = handlesIn(isCompressed ? uncompress(block) : block)
    for (const handle of handles) verifyBlock(table, handle)
  }
}

/** A Snappy block starts with the length that it expands to. */
function uncompress(block: Buffer): Buffer {
  const expanded = Buffer.alloc(new Cursor(block).varint())
  snappyUncompress(block, expanded)
  return expanded
}

function readHandle(cursor: Cursor): Handle {
  return { offset: cursor.varint(), size: cursor.varint() }
}

function verifyBlock(table: Buffer, { offset, size }: Handle): void {
  const end = offset + size
  const isCutShort = end + TRAILER_BYTES > table.length
  if (isCutShort || maskedCrc(table, offset, end + 1) !== table.readUInt32LE(end + 1)) {
    throw new Damage(`fails its checksum in the block at byte ${offset}`)
  }
}

function* handlesIn(index: Buffer): Generator<Handle> {
  const restarts = index.readUInt32LE(index.length - 4)
  const entries = new Cursor(index.subarray(0, index.length - 4 * (restarts + 1)))
  while (!entries.done) {
    const [, keyBytes, valueBytes] = [entries.varint(), entries.varint(), entries.varint()]
    entries.take(keyBytes)
    yield readHandle(new Cursor(entries.take(valueBytes)))
  }
}
