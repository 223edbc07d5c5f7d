// Finds a few operations of a key that cannot be ordered. Each step only allows more orders, so
// what is left is at fault whatever the others did.
import { checkLinearizable } from './linearizability.js'
import { isConditional, isRead, type Operation, type Value } from './operation.js'

/** No operation has this value. */
const OTHER = '\0other'

const isSure = ({ end }: Operation): boolean => end !== Infinity

/** The value that it must have found, if there is just one. */
function found({ type, value, expected, by = 1 }: Operation): Value[] {
  if (type === 'get') return [value]
  if (type === 'swap') return [expected]
  return type === 'add' && value !== undefined ? [String(Number(value) - by)] : []
}

/** The same, as if it had never been answered. */
function unanswered<T extends Operation>(operation: T): T[] {
  if (isRead(operation)) return []
  return [{ ...operation, end: Infinity, ...(operation.type === 'add' && { value: undefined }) }]
}

function until<T extends Operation>(all: readonly T[], time: number): T[] {
  return all.filter(it => it.start <= time).flatMap(it => (it.end <= time ? [it] : unanswered(it)))
}

function from<T extends Operation>(all: readonly T[], time: number): T[] {
  return all.filter(it => it.end >= time).flatMap(it => (it.start >= time ? [it] : unanswered(it)))
}

const failsFromAbsent = (all: readonly Operation[]): boolean => !checkLinearizable(all).ok

function failsFromAny(all: readonly Operation[]): boolean {
  const overwritten = all.reduce((end, it) => (isRead(it) ? end : Math.min(end, it.end)), Infinity)
  const initials = new Set([
    OTHER,
    undefined,
    ...all.filter(it => it.start <= overwritten).flatMap(found)
  ])
  return [...initials].every(initial => !checkLinearizable(all, { initial }).ok)
}

/** The first of `items` that passes a test which, once passed, all later ones pass. */
function firstThat<T>(items: readonly T[], passes: (item: T) => boolean): T | undefined {
  let [low, high] = [0, items.length]
  while (low < high) {
    const middle = (low + high) >> 1
    if (passes(items[middle])) high = middle
    else low = middle + 1
  }
  return items.at(low)
}

/** Leaves out as many of `spare` as it can: in large runs first. */
function without<T>(all: T[], spare: T[], fails: (rest: T[]) => boolean): T[] {
  if (spare.length === 0) return all
  const gone = new Set(spare)
  const rest = all.filter(it => !gone.has(it))
  if (fails(rest)) return rest
  if (spare.length === 1) return all
  const half = spare.length >> 1
  return without(without(all, spare.slice(0, half), fails), spare.slice(half), fails)
}

/** `all` are one key's, in the order of their starts, and cannot be ordered. */
export function shrink<T extends Operation>(all: readonly T[]): T[] {
  const ends = all
    .filter(isSure)
    .map(it => it.end)
    .sort((a, b) => a - b)
  const early = until(all, firstThat(ends, end => failsFromAbsent(until(all, end))) ?? Infinity)
  const starts = early.map(it => it.start).reverse()
  const start = firstThat(starts, start => failsFromAny(from(early, start)))
  const fails = start === undefined ? failsFromAbsent : failsFromAny
  let few = start === undefined ? early : from(early, start)
  few = without(few, few.filter(isRead), fails)

  const seen = new Set(few.filter(isSure).flatMap(found))
  const isUnseen = (it: T): boolean => !isRead(it) && !seen.has(it.value)
  few = few.filter(it => isSure(it) || !isUnseen(it))
  // A write that nobody saw may still be why a condition held.
  if (!few.some(isConditional)) few = without(few, few.filter(isUnseen), fails)

  // A stale value is easier to understand beside the write that made it.
  const origins = [...seen].flatMap(value => {
    const isOrigin = (it: T): boolean => !isRead(it) && it.value === value
    return few.some(isOrigin) ? [] : (early.findLast(it => isSure(it) && isOrigin(it)) ?? [])
  })
  return [...origins, ...few].sort((a, b) => a.start - b.start)
}
