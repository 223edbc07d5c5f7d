// Finds how the mesh differs from a reader's own copy, when the log cannot tell. The reader sends
// fingerprints of stretches of its keys, cuts those that differ into shorter ones, and in the end
// is sent the entries of the shortest. That is range-based set reconciliation, a page at a time.
import type { CallOptions } from '../../../api.js'
import { COMPARE_SIZES } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { unpackKeys } from '../../../model/keys/packed.js'
import { compareKeys, hull, intersect, type Range, without } from '../../../model/keys/range.js'
import {
  type Entries,
  entriesWithin,
  packStretches,
  stretchesOf
} from '../../../model/protocol/stretches.js'
import type { Client, RawWrite } from '../client.js'
import { type Reading, readAll } from './requests.js'

/** All that the reader has at the start of a range: `COMPARE_KEYS` at most. */
export type OwnPage = (range: Range) => Promise<Entries & Range>

export async function* readDifferences(
  client: Client,
  ownPage: OwnPage,
  range: Range,
  options: CallOptions
): AsyncGenerator<Reading> {
  for (let rest: Range | undefined = range; rest !== undefined;) {
    const own = await ownPage(rest)
    if (own.keys.length === 0) {
      yield* readAll(client, own, options)
      rest = without(rest, own).at(0)
    } else {
      const reading = await compare(client, own, options)
      yield reading
      rest = without(rest, reading).at(0)
    }
  }
}

/** Gets as far into `own` as the owner does. */
async function compare(
  { router, environment }: Client,
  own: Entries & Range,
  options: CallOptions
): Promise<Reading> {
  const reading: Reading = { low: own.low, high: own.high, seq: Infinity, changes: [] }
  const salt = Math.floor(environment.random() * 2 ** 32)
  let { high } = own
  let suspects: Range[] = [own]
  for (const size of COMPARE_SIZES) {
    const stretches = stretchesOf(own, suspects, size, salt)
    const asked = hull(stretches)
    const wantsEntries = size === 1
    const answer = await router.insist(
      () => router.map.at(asked.low),
      { type: 'compare', ...asked, salt, stretches: packStretches(stretches), wantsEntries },
      options
    )
    if (answer.high !== asked.high) high = answer.high
    reading.seq = Math.min(reading.seq, answer.seq)
    reading.lastSeq = answer.seq
    suspects = answer.differing.map(at => intersect(stretches[at], { low: own.low, high }))
    if (wantsEntries) {
      const theirs = { keys: unpackKeys(answer.keys), values: unpackKeys(answer.values) }
      reading.changes = changesBetween(entriesWithin(own, suspects), theirs)
    }
    if (suspects.length === 0) break
  }
  return { ...reading, high }
}

/** What makes `from` into `to`, in key order. */
function changesBetween(from: Entries, to: Entries): RawWrite[] {
  const old = new Map<Bytes, Bytes>(from.keys.map((key, i) => [key, from.values[i]]))
  const changes: RawWrite[] = []
  for (const [i, key] of to.keys.entries()) {
    if (old.get(key) !== to.values[i]) changes.push({ key, value: to.values[i] })
    old.delete(key)
  }
  for (const key of old.keys()) changes.push({ key, value: null })
  return changes.sort((a, b) => compareKeys(a.key, b.key))
}
