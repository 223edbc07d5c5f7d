import { maskedCrc } from './crc32c.js'
import { Damage } from './cursor.js'

const BLOCK_BYTES = 32768
const HEADER_BYTES = 7
const SECTOR_BYTES = 512
const [FULL, FIRST, LAST] = [1, 2, 4]

/**
 * The records of a log or a manifest, each as its fragments. A crash may leave the last record half
 * written; it was never acknowledged, so with `mayBeTorn` it is passed over. Anything else is
 * damage.
 */
export function* readLog(log: Buffer, mayBeTorn: boolean): Generator<Buffer[]> {
  let fragments: Buffer[] = []
  for (let at = 0; at < log.length;) {
    const leftInBlock = BLOCK_BYTES - (at % BLOCK_BYTES)
    if (leftInBlock < HEADER_BYTES) {
      at += leftInBlock
      continue
    }
    if (!isFragment(log, at)) {
      if (mayBeTorn && isTorn(log, at)) return
      throw new Damage(`fails its checksum at byte ${at}`)
    }
    const type = log[at + 6]
    if ((type === FULL || type === FIRST) !== (fragments.length === 0)) {
      throw new Damage(`lacks part of a record before byte ${at}`)
    }
    const end = endOf(log, at)
    fragments.push(log.subarray(at + HEADER_BYTES, end))
    if (type === FULL || type === LAST) {
      yield fragments
      fragments = []
    }
    at = end
  }
}

/**
 * The length of a log without the zeros that wait to be overwritten (`padding.ts`). Zeros at the
 * end of a sound fragment are its own.
 */
export function unpaddedLength(log: Buffer): number {
  const last = log.findLastIndex(byte => byte !== 0)
  if (last < 0) return 0
  let at = last - (last % BLOCK_BYTES)
  while (at + HEADER_BYTES <= last && endOf(log, at) <= last) at = endOf(log, at)
  return isFragment(log, at) ? endOf(log, at) : last + 1
}

/** A log of one record, which has to fit a block. */
export function asLog(record: readonly number[]): Buffer {
  const log = Buffer.concat([Buffer.alloc(HEADER_BYTES), Buffer.from(record)])
  log.writeUInt16LE(record.length, 4)
  log[6] = FULL
  log.writeUInt32LE(maskedCrc(log, 6, log.length))
  return log
}

function endOf(log: Buffer, at: number): number {
  return at + HEADER_BYTES + log.readUInt16LE(at + 4)
}

function isFragment(log: Buffer, at: number): boolean {
  return (
    at + HEADER_BYTES <= log.length &&
    endOf(log, at) <= log.length &&
    hasChecksum(log, at, endOf(log, at))
  )
}

function hasChecksum(log: Buffer, at: number, end: number): boolean {
  return maskedCrc(log, at + 6, end) === log.readUInt32LE(at)
}

/**
 * A write that a crash cut short stops early or has sectors still blank, and no later record
 * follows it.
 */
function isTorn(log: Buffer, at: number): boolean {
  if (at + HEADER_BYTES > log.length) return true
  for (let later = at + 1; later + HEADER_BYTES <= log.length; later++) {
    if ((log[later + 6] === FULL || log[later + 6] === FIRST) && isFragment(log, later)) {
      return false
    }
  }
  const end = endOf(log, at)
  // If the checksum holds up to the end of the file, the record is all there, and its length was
  // damaged.
  if (end > log.length) {
    return (at % BLOCK_BYTES) + (end - at) <= BLOCK_BYTES && !hasChecksum(log, at, log.length)
  }
  for (let sector = at - (at % SECTOR_BYTES); sector < end; sector += SECTOR_BYTES) {
    if (log.subarray(Math.max(sector, at), sector + SECTOR_BYTES).every(byte => byte === 0)) {
      return true
    }
  }
  return false
}
