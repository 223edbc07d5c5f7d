// What a watch with a cursor asks of the owners.
import type { CallOptions } from '../../../api.js'
import { GET_KEYS } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { pack, unpackKeys, unpackValues } from '../../../model/keys/packed.js'
import { after, contains, type Range, without } from '../../../model/keys/range.js'
import type { Floor, Witness } from '../../../model/protocol/log.js'
import type { Client, RawWrite } from '../client.js'
import type { Answer } from '../router.js'
import { scanPages, walk } from '../walks.js'
import type { Move, Position } from './cursor.js'

/** Keys as they stood at batch `seq`; or if it took several requests, `changes` at `lastSeq`. */
export interface Reading extends Floor {
  changes: RawWrite[]
  lastSeq?: number
}

export type Changed = Extract<Answer<'changes'>, { type: 'changed' }> & { witness: Witness }

/** Where the spans of `range` stand. From now on their holders keep the log for cursors. */
export async function present(
  { router }: Client,
  range: Range,
  options: CallOptions
): Promise<Position[]> {
  const positions: Position[] = []
  await walk(range, async rest => {
    const request = { type: 'changes' as const, ...rest, after: null, lasting: true }
    const answer = await router.insist(() => router.map.at(rest.low), request, options)
    if (answer.type === 'gone' || answer.witness === undefined) return { high: rest.low }
    const { high, seq, witness } = answer
    positions.push({ low: rest.low, high, seq, witness, unread: true })
    return answer
  })
  return positions
}

/**
 * The next changes at the start of `position`, or with `until` only their keys, up to that batch.
 * Undefined if the owner cannot tell.
 */
export async function changesAfter(
  { router }: Client,
  { low, high, seq, witness }: Omit<Position, 'unread'>,
  until: number | undefined,
  options: CallOptions
): Promise<Changed | undefined> {
  const how = until === undefined ? { numbered: true } : { until }
  const request = { type: 'changes' as const, low, high, after: seq, lasting: true, witness }
  const answer = await router.insist(() => router.map.at(low), { ...request, ...how }, options)
  if (answer.type === 'gone' || answer.witness === undefined) return undefined
  return { ...answer, witness: answer.witness }
}

/** The keys of `position` that have changed up to batch `until`, in order. */
export async function changedKeys(
  client: Client,
  position: Position,
  until: number,
  options: CallOptions,
  onWitness?: (move: Move) => void
): Promise<Bytes[] | undefined> {
  const keys = new Set<Bytes>()
  for (const left = [position]; left.length > 0;) {
    const [part] = left.splice(-1)
    const answer = await changesAfter(client, part, until, options)
    if (answer === undefined) return undefined
    const { high, seq, witness } = answer
    const told = { low: part.low, high }
    for (const key of unpackKeys(answer.keys)) keys.add(key)
    onWitness?.({ ...told, witness })
    left.push(...without(part, told).map(rest => ({ ...part, ...rest })))
    if (seq < until) left.push({ ...part, high, seq, witness })
  }
  return [...keys].sort()
}

export async function* readAll(
  client: Client,
  range: Range,
  options: CallOptions
): AsyncGenerator<Reading> {
  for await (const page of scanPages(client, range, false, () => Infinity, options)) {
    const { low, high, seq, keys, values } = page
    yield { low, high, seq, changes: keys.map((key, i) => ({ key, value: values[i] })) }
  }
}

/** The present state of `keys`, which are in order and in `range`. The readings cover all of it. */
export async function* readKeys(
  { router }: Client,
  range: Range,
  keys: readonly Bytes[],
  options: CallOptions
): AsyncGenerator<Reading> {
  let retries = router.retries(options)
  for (let at = 0, { low } = range; at < keys.length;) {
    const pointer = router.map.at(keys[at])
    const asked = keys.slice(at, at + GET_KEYS).filter(key => contains(pointer, key))
    const answer = await router.ask(pointer, { type: 'get', keys: pack(asked) }, retries)
    if (answer === undefined) continue
    const changes = unpackValues(answer.values).map((value, i) => ({ key: asked[i], value }))
    at += changes.length
    const end = after(keys[at - 1])
    yield { low, high: at < keys.length ? end : range.high, seq: answer.seq, changes }
    low = end
    retries = router.retries(options)
  }
}
