// Removes the parts that no record names and no writer wants. Whoever uses a store does this.
import type { CallOptions } from '../../api.js'
import { hasCode } from '../../errors.js'
import type { Version } from './keys.js'
import { STRAGGLER_MS, SWEEP_GAP, SWEPT_AT_ONCE, SWEPT_PREFIXES } from './limits.js'
import { type Shelf, STATE } from './shelf.js'

/** For each handle, the spaces that it is sweeping or has just swept. */
const recent = new WeakMap<object, Set<string>>()

/** A lease lies right after its note. */
async function* unleased(shelf: Shelf, prefix: string, call: CallOptions): AsyncGenerator<Version> {
  let last: Version | undefined
  for await (const { key } of shelf.notes.scan(shelf.keys.notes(prefix), call)) {
    const note = shelf.keys.noteAt(key)
    if (last !== undefined && !(note.isLease && note.id === last.id)) yield last
    last = note.isLease ? undefined : note
  }
  if (last !== undefined) yield last
}

/** Resolves to the state that its note had, if its parts may go. */
function condemn(shelf: Shelf, version: Version, call: CallOptions): Promise<string | undefined> {
  const [note, lease] = [shelf.keys.note(version), shelf.keys.lease(version)]
  return shelf.notes.transaction(async tx => {
    const [state, leased] = await tx.getMany([note, lease])
    if (state === undefined || leased !== undefined) return undefined
    // A record may outlast its lease by a moment, and a restore may bring back either alone.
    const record = await shelf.record(shelf.contentsIn(tx), version.key)
    if (record?.id === version.id) return undefined
    if (state === STATE.open) {
      tx.put(note, STATE.abandoned)
      tx.put(lease, '', { ttl: STRAGGLER_MS })
    }
    return state
  }, call)
}

async function sweepOne(shelf: Shelf, version: Version, call: CallOptions): Promise<boolean> {
  const state = await condemn(shelf, version, call).catch((error: unknown) => {
    // Only someone with its secret can tell whether the record names these parts.
    if (!hasCode(error, 'UNREADABLE')) throw error
  })
  if (state === undefined) return false
  // The note of an abandoned upload stays, for a second sweep after the last part has arrived.
  await (state === STATE.open ? shelf.clearParts(version, call) : shelf.collect(version, call))
  return true
}

export async function sweep(shelf: Shelf, prefix: string, call: CallOptions): Promise<number> {
  const waiting: Version[] = []
  let count = 0
  const flush = async (): Promise<void> => {
    const swept = await Promise.all(waiting.splice(0).map(each => sweepOne(shelf, each, call)))
    count += swept.filter(Boolean).length
  }
  for await (const version of unleased(shelf, prefix, call)) {
    if (waiting.push(version) === SWEPT_AT_ONCE) await flush()
  }
  await flush()
  return count
}

/** A guest may have only a prefix of the store. That most likely ends at a mark in `key`. */
async function sweepAround(shelf: Shelf, key: string): Promise<void> {
  const ends = [...key.matchAll(/[/:._-]/g)].slice(0, SWEPT_PREFIXES).map(mark => mark.index + 1)
  for (const end of new Set([0, ...ends, key.length])) {
    try {
      return void (await sweep(shelf, key.slice(0, end), {}))
    } catch (error) {
      if (!hasCode(error, 'FORBIDDEN')) throw error
    }
  }
}

/** Starts a sweep unless this handle has lately made one. The promise never rejects. */
export function sweepIfDue(shelf: Shelf, key: string): Promise<void> | undefined {
  const { clock, life } = shelf.runtime
  const names = recent.get(life) ?? new Set<string>()
  if (names.has(shelf.name)) return undefined
  recent.set(life, names.add(shelf.name))
  const startedAt = clock.now()
  const rest = (tookMs: number): void => {
    life.after(Math.max(SWEEP_GAP.ms, SWEEP_GAP.factor * tookMs), () => names.delete(shelf.name))
  }
  return sweepAround(shelf, key).then(
    () => rest(Math.min(clock.now() - startedAt, SWEEP_GAP.ms)),
    () => rest(0)
  )
}
