import { hasCode } from '../../errors.js'
import type { Bytes } from '../../model/keys/bytes.js'
import { contains, intersect, type Range } from '../../model/keys/range.js'
import type { Pointer } from '../../model/layout/layout.js'
import type { OwnerMap } from '../../model/layout/map.js'
import type { Retries } from './retries.js'

type Grouping<T> = (items: T[]) => Map<Pointer, T[]>

/** Sends one part once, and returns what of it is still to be done. */
export type Send<T> = (pointer: Pointer, part: T[], retries: Retries) => Promise<T[]>

export function byKey<T>(map: OwnerMap, keyOf: (item: T) => Bytes): Grouping<T> {
  return items => {
    const groups = new Map<Pointer, T[]>()
    let pointer: Pointer | undefined
    let group: T[] = []
    for (const item of items) {
      const key = keyOf(item)
      if (pointer === undefined || !contains(pointer, key)) {
        pointer = map.at(key)
        groups.set(pointer, (group = groups.get(pointer) ?? []))
      }
      group.push(item)
    }
    return groups
  }
}

export function byRange<T extends Range>(map: OwnerMap): Grouping<T> {
  const byLow = byKey<T>(map, part => part.low)
  const cutAtSpans = (item: T): T[] =>
    map.within(item).map(pointer => ({ ...item, ...intersect(item, pointer) }))
  return items => byLow(items.flatMap(cutAtSpans))
}

/**
 * Takes each item to its owner, regrouping whenever the map changes. A part that fails goes to
 * `onError`, and the others carry on.
 */
export async function scatter<T>(
  items: T[],
  retries: Retries,
  group: Grouping<T>,
  send: Send<T>,
  onError: (error: unknown, part: T[]) => void
): Promise<void> {
  for (let left = items; left.length > 0;) {
    const groups = [...group(left)]
    if (groups.length > 1) {
      await Promise.all(
        groups.map(([, part]) => scatter(part, retries.fork(), group, send, onError))
      )
      return
    }
    try {
      left = await send(...groups[0], retries)
    } catch (error) {
      return onError(error, left)
    }
  }
}

/** The same, but once every part has ended, throws the gravest error. */
export async function scatterAll<T>(
  items: T[],
  retries: Retries,
  group: Grouping<T>,
  send: Send<T>
): Promise<void> {
  const errors: unknown[] = []
  await scatter(items, retries, group, send, error => errors.push(error))
  if (errors.length > 0) throw errors.find(error => hasCode(error, 'OUTCOME_UNKNOWN')) ?? errors[0]
}
