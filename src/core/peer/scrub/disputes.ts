// Finds the keys of one page on which the holders of a span differ. Writes go on meanwhile: a copy
// answers after the owner has read, so it may differ in the keys that the log has since then.
import { COMPARE_SIZES, DISK_CALL_MS, PAGE_BYTES, PAGE_KEYS } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { compareKeys, contains, hull, intersect, type Range } from '../../../model/keys/range.js'
import { keysWithin } from '../../../model/protocol/log.js'
import type { ReplyOf } from '../../../model/protocol/messages.js'
import {
  type Entries,
  entriesWithin,
  packStretches,
  type Stretch,
  stretchesOf
} from '../../../model/protocol/stretches.js'
import { coveredBy, type Page, unpackWrites } from '../../runtime/store.js'
import type { Needs } from '../context.js'
import type { Ownership } from '../owning/ownership.js'
import type { Dispute } from './verdict.js'

export type Context = Needs<'network' | 'random' | 'store'>
type Compared = Extract<ReplyOf<'verify'>, { type: 'compared' }>

/** The keys that were compared, as of batch `seq`. */
export interface Finding extends Range {
  seq: number
  page: Page
  disputes: Dispute[]
}

/** The keys of `range` that have been written after batch `seq`, unless the log cannot tell. */
export function writtenSince(
  { replica: { log } }: Ownership,
  range: Range,
  seq: number
): Set<Bytes> | undefined {
  if (!log.reaches(range, seq)) return undefined
  return new Set(log.after(seq).flatMap(entry => keysWithin(entry, range)))
}

/** Compares the start of `range`. Undefined if some holder has not answered. */
export async function findDisputes(
  context: Context,
  ownership: Ownership,
  range: Range
): Promise<Finding | undefined> {
  const read = await ownership.inspect(async () => {
    const { seq } = ownership
    return {
      seq,
      page: await context.store.page(range, { limit: PAGE_KEYS, maxBytes: PAGE_BYTES })
    }
  })
  if (read === undefined) return undefined
  const { seq, page } = read
  const salt = Math.floor(context.random() * 2 ** 32)
  let covered = coveredBy(page, range)
  const askCopies = async (
    stretches: Stretch[],
    wantsEntries: boolean
  ): Promise<Compared[] | undefined> => {
    const { low, version, copies } = ownership.span
    const asked = hull(stretches)
    const about = { epoch: version, low, version, range: asked, salt, wantsEntries }
    const request = { type: 'verify' as const, ...about, stretches: packStretches(stretches) }
    const replies = await Promise.all(
      copies.map(id => context.network.request(id, request, DISK_CALL_MS))
    )
    if (!replies.every(reply => reply.type === 'compared')) return undefined
    for (const { high } of replies.filter(reply => reply.high !== asked.high)) {
      covered = intersect(covered, { low: covered.low, high })
    }
    return replies
  }

  const stretches = stretchesOf(page, [covered], COMPARE_SIZES[0], salt)
  const first = await askCopies(stretches, false)
  if (first === undefined) return undefined
  // A stretch that is being written is left for the next pass.
  const written = [...(writtenSince(ownership, covered, seq) ?? [])]
  const suspects = stretches
    .filter(({ at }) => first.some(({ differing }) => differing.includes(at)))
    .filter(stretch => !written.some(key => contains(stretch, key)))
  const second = suspects.length === 0 ? [] : await askCopies(suspects, true)
  if (second === undefined) return undefined
  const disputes = disputesIn(page, suspects, second).filter(({ key }) => contains(covered, key))
  return { ...covered, seq, page, disputes }
}

function disputesIn(own: Entries, suspects: Stretch[], answers: Compared[]): Dispute[] {
  const mapOf = ({ keys, values }: ReturnType<typeof unpackWrites>): Map<Bytes, Bytes | null> =>
    new Map(keys.map((key, i) => [key, values[i]]))
  // A copy sends only the stretches in which it differs.
  const ofCopy = (answer: Compared): Map<Bytes, Bytes | null> => {
    const same = suspects.filter((_, at) => !answer.differing.includes(at))
    return new Map([...mapOf(entriesWithin(own, same)), ...mapOf(unpackWrites(answer))])
  }
  const holders = [mapOf(entriesWithin(own, suspects)), ...answers.map(ofCopy)]
  return [...new Set(holders.flatMap(holder => [...holder.keys()]))]
    .sort(compareKeys)
    .map(key => ({ key, values: holders.map(holder => holder.get(key) ?? null) }))
    .filter(({ values }) => new Set(values).size > 1)
}
