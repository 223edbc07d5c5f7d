// Where blobs are kept: three subfiles of one space.
//
//   records   key                      what `stat` gives, and the id of the parts
//   lane      key  FF  id  index       one part
//   notes     key  FF  id              a `State`: these parts may not be needed
//   notes     key  FF  id  LEASE       leave them alone for now; this key expires
//
// Every stored part is named by its blob's record, or has a note. No key in UTF-8 has the byte FF.
import type { Bounds } from '../../api.js'
import { invalid } from '../../errors.js'
import { type Bytes, fromArray, fromText, toArray, toText } from '../../model/keys/bytes.js'
import { kindOf } from '../../model/keys/encodings.js'
import { BLOB_SUBFILES, NOT_TEXT } from '../../model/keys/spaces.js'
import { sha256 } from '../../platform/system.js'

const { lanes: LANES, records: RECORDS, notes: NOTES } = BLOB_SUBFILES
const LEASE = '!'
const INDEX_DIGITS = 8

/** The parts of one upload. */
export interface Version {
  key: string
  id: string
}

export class Keys {
  readonly #prefix: Bytes

  constructor(prefix: Bytes) {
    this.#prefix = prefix
  }

  #in(subfile: string, key: string, rest = ''): Uint8Array {
    if (typeof key !== 'string') throw invalid(`A bound must be a string, not ${kindOf(key)}.`)
    return toArray(this.#prefix + subfile + fromText(key) + rest)
  }

  /** The blob's key, and what follows it. */
  #split(stored: Uint8Array): [key: string, rest: string] {
    const [key, rest = ''] = fromArray(stored.subarray(this.#prefix.length + 1)).split(NOT_TEXT)
    return [toText(key), rest]
  }

  record(key: string): Uint8Array {
    return this.#in(RECORDS, key)
  }

  records({ prefix = '', gt, gte, lt, lte }: Bounds): Bounds<Uint8Array> {
    const at = (key?: string): Uint8Array | undefined =>
      key === undefined ? key : this.record(key)
    return { prefix: at(prefix), gt: at(gt), gte: at(gte), lt: at(lt), lte: at(lte) }
  }

  keyAt(stored: Uint8Array): string {
    return this.#split(stored)[0]
  }

  note({ key, id }: Version): Uint8Array {
    return this.#in(NOTES, key, NOT_TEXT + id)
  }

  lease({ key, id }: Version): Uint8Array {
    return this.#in(NOTES, key, NOT_TEXT + id + LEASE)
  }

  notes(prefix: string): Bounds<Uint8Array> {
    return { prefix: this.#in(NOTES, prefix) }
  }

  noteAt(stored: Uint8Array): Version & { isLease: boolean } {
    const [key, rest] = this.#split(stored)
    const isLease = rest.endsWith(LEASE)
    return { key, id: isLease ? rest.slice(0, -LEASE.length) : rest, isLease }
  }

  /** In the order in which the parts of this key take them. */
  #lanes(key: string): string[] {
    const first = sha256(toArray(fromText(key)))[0] % LANES.length
    return [...LANES.slice(first), ...LANES.slice(0, first)]
  }

  part({ key, id }: Version, index: number): Uint8Array {
    const lane = this.#lanes(key)[index % LANES.length]
    return this.#in(lane, key, NOT_TEXT + id + index.toString(36).padStart(INDEX_DIGITS, '0'))
  }

  /** The ranges that hold the first `count` parts. */
  parts({ key, id }: Version, count = Infinity): Array<Bounds<Uint8Array>> {
    const lanes = this.#lanes(key).slice(0, count)
    return lanes.map(lane => ({ prefix: this.#in(lane, key, NOT_TEXT + id) }))
  }

  /** It starts with the first part of the next version of `key` whose id is above `id`. */
  versionsAfter(key: string, id?: string): Bounds<Uint8Array> {
    const [lane] = this.#lanes(key)
    const gt = id === undefined ? undefined : this.#in(lane, key, NOT_TEXT + id + NOT_TEXT)
    return { prefix: this.#in(lane, key, NOT_TEXT), gt }
  }

  versionAt(part: Uint8Array): Version {
    const [key, rest] = this.#split(part)
    return { key, id: rest.slice(0, -INDEX_DIGITS) }
  }
}
