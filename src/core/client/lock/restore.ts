import type { CallOptions, Entry, Expiry, LoadOptions, Mesh } from '../../../api.js'
import { fromArray, toArray } from '../../../model/keys/bytes.js'
import { contains } from '../../../model/keys/range.js'
import { LOCK_KEYS, TOKEN_GAP } from '../../../model/layout/lock-floor.js'
import { internalsOf, type Internals } from '../internals.js'

type Stored = Entry<Uint8Array, Uint8Array> & Expiry

/** The keys of one lock. */
interface Line {
  counter: Stored
  places: Stored[]
}

const LINES_AT_ONCE = 500

/**
 * Loads the entries of an export, whose keys are as stored and in order, and resolves to their
 * number. Those of locks are merged with what the mesh has: written over it, they would put a new
 * caller in front of the holder.
 */
export async function restoreEntries(
  mesh: Mesh,
  entries: AsyncIterable<Stored> | Iterable<Stored>,
  options: LoadOptions = {}
): Promise<number> {
  const { raw, raiseTokens } = internalsOf(mesh)
  const call = { signal: options.signal, timeout: options.timeout }
  // The export knows nothing of the tokens that were given after it.
  const floor = await raiseTokens(call)
  const lines: Line[] = []
  let count = 0
  async function* withoutLocks(): AsyncGenerator<Stored> {
    for await (const entry of entries) {
      count++
      if (!isOfLock(entry.key)) yield entry
      else if (!isCounter(entry.key)) lines.at(-1)?.places.push(entry)
      else {
        if (lines.length === LINES_AT_ONCE) await merge(raw, lines.splice(0), floor, call)
        lines.push({ counter: entry, places: [] })
      }
    }
    await merge(raw, lines, floor, call)
  }
  await raw.load(withoutLocks(), options)
  return count
}

function isOfLock(key: Uint8Array): boolean {
  return contains(LOCK_KEYS, fromArray(key.subarray(0, LOCK_KEYS.low.length)))
}

/** Its key ends with the NUL after the lock's name. That of a place goes on with a token. */
function isCounter(key: Uint8Array): boolean {
  return key.at(-1) === 0
}

function merge(
  raw: Internals['raw'],
  lines: Line[],
  floor: number,
  call: CallOptions
): Promise<void> {
  const numberIn = (value?: Uint8Array): number => Number(value ? fromArray(value) : 0)
  return raw.transaction(async tx => {
    const present = await tx.getMany(lines.map(({ counter }) => counter.key))
    for (const [i, { counter, places }] of lines.entries()) {
      const last = numberIn(counter.value)
      // One above the floor shows that this machine's clock is behind.
      const token = last > floor ? last + TOKEN_GAP : last
      if (token > numberIn(present[i])) tx.put(counter.key, toArray(String(token)))
      // A mesh that has given this lock knows better who has it. In any other, the holder of the
      // old mesh may still be at work.
      if (present[i] !== undefined) continue
      for (const { key, value, ttl } of places) tx.put(key, value, { ttl })
    }
  }, call)
}
