// Reads the values that are too long for a key, and puts them in order.

import type { CallOptions, Tuple } from '../../api.js'
import { RangemeshError } from '../../errors.js'
import type { Bytes } from '../../model/keys/bytes.js'
import { compareKeys } from '../../model/keys/range.js'
import { encodeTuple } from '../../model/keys/tuple.js'
import type { StoredBlob } from '../blobs/api.js'
import { pace } from '../pace.js'
import type { Value } from './api.js'
import { type Fact, factAt, type KeyReader, longKey, type ValueFact } from './keys.js'
import { FACTS_PER_FETCH, MAX_SORTED_MIB } from './limits.js'
import { longValue, SHORT } from './values.js'

/** `value` is the whole value, if the fact has one. */
export interface Found {
  key: Tuple
  fact: Fact
  value?: Value | StoredBlob
}

export function isLong(fact: Fact): fact is ValueFact {
  return fact.type === 'value' && fact.value.digest !== SHORT
}

/**
 * The facts at `keys`, in the same order. Only long values cost a request, and neighbours share it.
 */
export async function* readFacts(
  reader: KeyReader,
  keys: AsyncIterable<{ key: Tuple }>,
  options: CallOptions
): AsyncGenerator<Found> {
  let waiting: Found[] = []
  for await (const { key } of keys) {
    const fact = factAt(key)
    const found = { key, fact, value: fact.type === 'value' ? fact.value.head : undefined }
    if (waiting.length === 0 && !isLong(fact)) {
      yield found
    } else if (waiting.push(found) === FACTS_PER_FETCH) {
      yield* await completed(reader, waiting, options)
      waiting = []
    }
  }
  if (waiting.length > 0) yield* await completed(reader, waiting, options)
}

async function completed(
  reader: KeyReader,
  waiting: Found[],
  options: CallOptions
): Promise<Found[]> {
  const contents = await reader.getMany(
    waiting
      .map(({ fact }) => fact)
      .filter(isLong)
      .map(longKey),
    options
  )
  let next = 0
  return waiting.flatMap(found => {
    if (!isLong(found.fact)) return found
    const content = contents[next++]
    // A fact and its content go together, so this fact was removed after the scan had passed it.
    return content === undefined
      ? []
      : { ...found, value: longValue(found.fact.value.head, content) }
  })
}

/**
 * Makes exact what the index has only roughly. Long values with one head lie together there, but in
 * the order of their digests, and some of them may be beyond a long end.
 */
export async function* inValueOrder(
  facts: AsyncIterable<Found>,
  low: Value | undefined,
  high: Value | undefined,
  reverse: boolean
): AsyncGenerator<Found> {
  const [lowest, highest] = [low, high].map(end =>
    end === undefined ? undefined : encodeTuple([end])
  )
  let run = new Run('')
  for await (const found of facts) {
    const head = isLong(found.fact) ? encodeTuple([found.fact.value.head]) : ''
    if (head !== run.head) {
      yield* run.sorted(reverse)
      run = new Run(head)
    }
    if (head === '') {
      yield found
      continue
    }
    await pace((found.value as string | Uint8Array).length)
    const order = encodeTuple([found.value as Value])
    if ((lowest === undefined || order >= lowest) && (highest === undefined || order <= highest)) {
      run.add(found, order)
    }
  }
  yield* run.sorted(reverse)
}

/** Long values that have the same head. */
class Run {
  readonly head: Bytes
  readonly #members: Array<{ found: Found; order: Bytes }> = []
  #bytes = 0

  constructor(head: Bytes) {
    this.head = head
  }

  add(found: Found, order: Bytes): void {
    this.#members.push({ found, order })
    this.#bytes += order.length
    if (this.#bytes > MAX_SORTED_MIB * 2 ** 20) {
      throw new RangemeshError(
        'TOO_LARGE',
        `More than ${MAX_SORTED_MIB} MiB of long values in this range start alike, which is too much to sort. Narrow the range, or use having().`
      )
    }
  }

  sorted(reverse: boolean): Found[] {
    return this.#members
      .sort((a, b) => compareKeys(a.order, b.order) * (reverse ? -1 : 1))
      .map(({ found }) => found)
  }
}
