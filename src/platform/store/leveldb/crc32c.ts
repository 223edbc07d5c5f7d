const POLYNOMIAL = 0x82f63b78
const MASK_DELTA = 0xa282ead8

/** Eight tables of 256, so that the loop takes eight bytes a turn. */
const TABLE = new Int32Array(8 * 256)
for (let byte = 0; byte < 256; byte++) {
  let crc = byte
  for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? POLYNOMIAL : 0)
  TABLE[byte] = crc
}
for (let i = 256; i < TABLE.length; i++) {
  TABLE[i] = (TABLE[i - 256] >>> 8) ^ TABLE[TABLE[i - 256] & 0xff]
}

/** The CRC-32C of `bytes` from `start` up to `end`, rotated and offset as LevelDB stores it. */
export function maskedCrc(bytes: Uint8Array, start: number, end: number): number {
  let crc = -1
  let at = start
  for (; at + 8 <= end; at += 8) {
    crc =
      TABLE[1792 + ((crc ^ bytes[at]) & 0xff)] ^
      TABLE[1536 + (((crc >>> 8) ^ bytes[at + 1]) & 0xff)] ^
      TABLE[1280 + (((crc >>> 16) ^ bytes[at + 2]) & 0xff)] ^
      TABLE[1024 + ((crc >>> 24) ^ bytes[at + 3])] ^
      TABLE[768 + bytes[at + 4]] ^
      TABLE[512 + bytes[at + 5]] ^
      TABLE[256 + bytes[at + 6]] ^
      TABLE[bytes[at + 7]]
  }
  for (; at < end; at++) crc = (crc >>> 8) ^ TABLE[(crc ^ bytes[at]) & 0xff]
  crc = ~crc
  return (((crc >>> 15) | (crc << 17)) + MASK_DELTA) >>> 0
}
