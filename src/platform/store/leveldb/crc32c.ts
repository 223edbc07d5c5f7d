// LevelDB's files have CRC-32C. `zlib.crc32` computes another polynomial.
import crc32c from 'crc-32/crc32c.js'

const MASK_DELTA = 0xa282ead8

/** The CRC-32C of `bytes` from `start` up to `end`, rotated and offset as LevelDB stores it. */
export function maskedCrc(bytes: Uint8Array, start: number, end: number): number {
  const crc = crc32c.buf(bytes.subarray(start, end))
  return (((crc >>> 15) | (crc << 17)) + MASK_DELTA) >>> 0
}
