// Sub-categories. An object is stored only in the categories that it was put in, so a sub-category
// can be declared, or taken back, without touching any object.

import type { CallOptions, Tuple } from '../../api.js'
import { RangemeshError } from '../../errors.js'
import { compareKeys } from '../../model/keys/range.js'
import { encodeTuple } from '../../model/keys/tuple.js'
import { factAt, type KeyReader, ranges, subcategoryAt } from './keys.js'
import { MAX_SUBCATEGORIES } from './limits.js'

/** The category, and all that are below it at any depth. */
export async function withSubcategories(
  reader: KeyReader,
  category: string,
  call?: CallOptions
): Promise<Set<string>> {
  const all = new Set([category])
  for (let level = [category]; level.length > 0;) {
    const below = await Promise.all(
      level.map(name =>
        reader
          .scan({ ...ranges.subcategoriesOf(name), limit: MAX_SUBCATEGORIES + 1, ...call })
          .toArray()
      )
    )
    level = [...new Set(below.flat().map(subcategoryAt))].filter(name => !all.has(name))
    for (const name of level) all.add(name)
    if (all.size > MAX_SUBCATEGORIES + 1) {
      throw new RangemeshError(
        'TOO_LARGE',
        `${JSON.stringify(category)} has more than ${MAX_SUBCATEGORIES} categories below it. Use one of those, or keep so large a hierarchy as a relation.`
      )
    }
  }
  return all
}

/** Merges scans of the objects in several categories, in the same order and each object once. */
export async function* mergeMembers(
  scans: Array<AsyncIterator<{ key: Tuple }>>,
  reverse: boolean
): AsyncGenerator<{ key: Tuple }> {
  const next = async (scan: AsyncIterator<{ key: Tuple }>) => {
    const step = await scan.next()
    if (step.done === true) return []
    return [{ scan, entry: step.value, order: encodeTuple([factAt(step.value.key).x]) }]
  }
  try {
    const heads = (await Promise.all(scans.map(next))).flat()
    const direction = reverse ? -1 : 1
    for (let last: string | undefined; heads.length > 0;) {
      // All but one are in order already, so this takes one pass.
      heads.sort((a, b) => direction * compareKeys(a.order, b.order))
      const [{ scan, entry, order }] = heads
      if (order !== last) yield entry
      last = order
      heads.splice(0, 1, ...(await next(scan)))
    }
  } finally {
    await Promise.allSettled(scans.map(async scan => await scan.return?.()))
  }
}
