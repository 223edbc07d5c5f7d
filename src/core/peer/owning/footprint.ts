import type { Bytes } from '../../../model/keys/bytes.js'
import { bytesOf } from '../../../model/keys/spaces.js'
import { timeOf } from '../../../model/keys/timed.js'
import type { Size } from '../../../model/layout/layout.js'
import type { Page } from '../../runtime/store.js'

/** In place of the bytes of an entry, where the key has none. */
export const ABSENT = -1

/** What a write has to know of the entry that it replaces. */
export interface Footprint {
  bytes: number
  deadline: number
}

export const NO_ENTRY: Footprint = { bytes: ABSENT, deadline: Infinity }

export function footprintOf(key: Bytes, value: Bytes | null): Footprint {
  return value === null ? NO_ENTRY : { bytes: bytesOf(key, value), deadline: timeOf(value) }
}

export function footprintsOf({ keys, values }: Page): Map<Bytes, Footprint> {
  return new Map(keys.map((key, i) => [key, footprintOf(key, values[i])]))
}

/** Accounts for one entry going from `before` to `after` bytes, either of which may be `ABSENT`. */
export function resize(size: Size, before: number, after: number): void {
  size.keys += Number(after !== ABSENT) - Number(before !== ABSENT)
  size.bytes += Math.max(0, after) - Math.max(0, before)
}
