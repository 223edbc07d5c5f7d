// The conditions of `match`, checked.

import { tagOf } from '../../built-ins.js'
import { invalid } from '../../errors.js'
import { compareKeys } from '../../model/keys/range.js'
import { encodeTuple } from '../../model/keys/tuple.js'
import type { StoredBlob } from '../blobs/api.js'
import { isBlob } from '../blobs/source.js'
import type { Value } from './api.js'
import { checkName, ranges } from './keys.js'
import { MAX_CONDITIONS, MAX_LISTED_VALUES } from './limits.js'
import { ObjectRef } from './object-ref.js'
import { copyOf, storedValue, typeOf } from './values.js'

/** What a condition can compare with: any target but a blob. */
type Operand = ObjectRef | Value

export interface OneOf {
  relation: string
  targets: Operand[]
}
export interface Within {
  relation: string
  /** Ends that include all that `accepts` does. */
  low?: Value
  high?: Value
  accepts: (target: Operand | StoredBlob) => boolean
}

const ORDERS: Record<string, (order: number) => boolean> = {
  gt: order => order > 0,
  gte: order => order >= 0,
  lt: order => order < 0,
  lte: order => order <= 0
}

function isPlainObject(value: unknown): value is Record<string, unknown> {
  return tagOf(value) === 'Object' && !(value instanceof ObjectRef) && !isBlob(value)
}

/** Down to the values in an `in`, which is as deep as conditions go. */
export function copyOfConditions(given: unknown, depth = 3): unknown {
  if (depth === 0) return copyOf(given)
  const copy = (part: unknown): unknown => copyOfConditions(part, depth - 1)
  if (Array.isArray(given)) return given.map(copy)
  if (!isPlainObject(given)) return copyOf(given)
  return Object.fromEntries(Object.entries(given).map(([name, part]) => [name, copy(part)]))
}

export function parseConditions(conditions: unknown): Array<OneOf | Within> {
  if (!isPlainObject(conditions) || Object.keys(conditions).length > MAX_CONDITIONS) {
    throw invalid(
      `match takes an object of up to ${MAX_CONDITIONS} conditions, such as { COLOUR: 'red', COST: { lt: 50 } }.`
    )
  }
  return Object.entries(conditions).map(([relation, wanted]) =>
    parseCondition(checkName('relation', relation), isPlainObject(wanted) ? wanted : { eq: wanted })
  )
}

function parseCondition(relation: string, comparison: Record<string, unknown>): OneOf | Within {
  const subject = `The condition on ${JSON.stringify(relation)}`
  const operators = Object.keys(comparison)
  const checked = (target: unknown): Operand => {
    if (target === null || target === undefined || Array.isArray(target)) {
      const given = Array.isArray(target) ? 'an array' : String(target)
      throw invalid(`${subject} compares with ${given}. Give a value, or several under "in".`)
    }
    if (!(target instanceof ObjectRef)) storedValue(target as Value)
    return target as Operand
  }
  const only = operators.length === 1 ? operators[0] : undefined
  if (only === 'eq') return { relation, targets: [checked(comparison.eq)] }
  if (only === 'in') {
    const listed = comparison.in
    if (Array.isArray(listed) && listed.length <= MAX_LISTED_VALUES) {
      return { relation, targets: Array.from(listed, checked) }
    }
    throw invalid(`${subject} needs an array of up to ${MAX_LISTED_VALUES} values for "in".`)
  }
  if (operators.length === 0 || !operators.every(operator => Object.hasOwn(ORDERS, operator))) {
    throw invalid(
      `${subject} has { ${operators.join(', ')} }. Use eq alone, in alone, or any of gt, gte, lt and lte.`
    )
  }
  const bounds = operators.map(operator => checked(comparison[operator]) as Value)
  // Throws unless they are values, and of one type.
  for (const bound of bounds) ranges.between(relation, storedValue(bounds[0]), storedValue(bound))
  const encoded = bounds.map(bound => encodeTuple([bound]))
  return {
    relation,
    low: (comparison.gte ?? comparison.gt) as Value | undefined,
    high: (comparison.lte ?? comparison.lt) as Value | undefined,
    accepts: target => {
      if (target instanceof ObjectRef || isBlob(target)) return false
      if (typeOf(target) !== typeOf(bounds[0])) return false
      const value = encodeTuple([target])
      return operators.every((operator, at) => ORDERS[operator](compareKeys(value, encoded[at])))
    }
  }
}
