import { sumOf } from '../../../model/keys/sum.js'

/** A key's value. It is undefined while the key is absent. */
export type Value = string | undefined

/**
 * One step of a key, at some moment from `start` to `end`. A write with `end: Infinity` may take
 * effect at any later time, or never.
 *
 * A `get` read `value`, and a `differs` found anything but `expected`. A `swap` found `expected`
 * and wrote `value`. An `add` added `by`, and has the sum as its `value` if that is known.
 */
export interface Operation {
  key: string
  type: (typeof TYPES)[number]
  value?: Value
  expected?: Value
  by?: number
  start: number
  end: number
}

export const TYPES = ['get', 'put', 'delete', 'append', 'differs', 'swap', 'add'] as const

export const REFUSED = Symbol('refused')

export function isRead({ type }: Operation): boolean {
  return type === 'get' || type === 'differs'
}

/** Whether it takes some values and not others, and is no plain `get`. */
export function isConditional({ type }: Operation): boolean {
  return type === 'differs' || type === 'swap' || type === 'add'
}

/** The value after `operation`, if that could have happened to `before`. */
export function apply(operation: Operation, before: Value): Value | typeof REFUSED {
  const { type, value, expected, by = 1 } = operation
  switch (type) {
    case 'put':
      return value
    case 'delete':
      return undefined
    case 'append':
      return (before ?? '') + value
    case 'get':
      return before === value ? before : REFUSED
    case 'differs':
      return before === expected ? REFUSED : before
    case 'swap':
      return before === expected ? value : REFUSED
    case 'add': {
      const sum = sumOf(before ?? '0', by)
      return sum === null || String(sum) !== (value ?? String(sum)) ? REFUSED : String(sum)
    }
  }
}

export function groupBy<T, K>(items: Iterable<T>, keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>()
  for (const item of items) {
    const key = keyOf(item)
    const group = groups.get(key)
    if (group === undefined) groups.set(key, [item])
    else group.push(item)
  }
  return groups
}
