import * as v from 'valibot'
import { invalid, RangemeshError } from '../../errors.js'
import { sum } from '../../model/balance/loads.js'
import type { Row, Scalar, Value } from './api.js'
import { coordinateOf, type Interval } from './grid/grid.js'
import {
  MAX_CONDITION_CHARS,
  MAX_CONDITION_DEPTH,
  MAX_SEARCH_CHARS,
  MAX_SEARCHES
} from './limits.js'
import { compareValues, isPlainObject, isScalar, nameOf, valueAt } from './values.js'

export const ScalarSchema = v.union([v.string(), v.number(), v.boolean()])

type ColumnTest =
  | { column: string; is: 'in' | 'out'; values: Array<Scalar | null> }
  | { column: string; is: 'gt' | 'gte' | 'lt' | 'lte'; bound: Scalar }
  | { column: string; is: 'contains'; text: string }
type Test = ColumnTest | { is: 'or'; any: Condition[] }
/** Tests that must all pass. It is data, so a worker never runs what a caller sends. */
export type Condition = Test[]

/** It may have 100,000 parts, for which a schema for each would hold up the peer. */
export const ConditionSchema = v.custom<Condition>(
  it => isCondition(it, 1) && searchesIn(it) <= MAX_SEARCHES
)

const BOUNDS: readonly unknown[] = ['gt', 'gte', 'lt', 'lte']

function isCondition(it: unknown, depth: number): it is Condition {
  return depth <= MAX_CONDITION_DEPTH && Array.isArray(it) && it.every(test => isTest(test, depth))
}

function isTest(test: unknown, depth: number): boolean {
  if (typeof test !== 'object' || test === null) return false
  const { is, any, column, values, bound, text } = test as Record<string, unknown>
  // Any other member would be kept too, and could take far more memory than its text.
  if (Object.keys(test).length !== (is === 'or' ? 2 : 3)) return false
  if (is === 'or') {
    return Array.isArray(any) && any.every(part => isCondition(part, depth + 1) && part.length > 0)
  }
  if (typeof column !== 'string') return false
  if (is === 'contains') return typeof text === 'string' && text.length <= MAX_SEARCH_CHARS
  if (is !== 'in' && is !== 'out') return BOUNDS.includes(is) && isScalar(bound)
  return Array.isArray(values) && values.every(value => value === null || isScalar(value))
}

export function parseWhere(where: unknown): Condition {
  const condition = parseAll(where, 1)
  if (JSON.stringify(condition).length > MAX_CONDITION_CHARS) {
    throw new RangemeshError(
      'TOO_LARGE',
      `The condition is longer than ${MAX_CONDITION_CHARS} characters. Put its values in a table, and join that.`
    )
  }
  if (searchesIn(condition) > MAX_SEARCHES) {
    throw new RangemeshError('TOO_LARGE', `A condition may use "contains" ${MAX_SEARCHES} times.`)
  }
  return condition
}

function searchesIn(condition: Condition): number {
  return testsIn(condition).filter(({ is }) => is === 'contains').length
}

function parseAll(where: unknown, depth: number): Condition {
  if (!isPlainObject(where)) {
    throw invalid(`A condition is an object such as { delay: { gte: 60 } }, not ${nameOf(where)}.`)
  }
  if (depth > MAX_CONDITION_DEPTH) {
    throw invalid(`The condition contains itself, or is nested over ${MAX_CONDITION_DEPTH} deep.`)
  }
  return Object.entries(where).flatMap(([column, wanted]): Condition => {
    // No column is compared with an array, so a table may still have one of these names.
    if ((column === 'or' || column === 'and') && Array.isArray(wanted)) {
      const parts = Array.from(wanted, part => parseAll(part, depth + 1))
      if (column === 'or' && !parts.some(part => part.length === 0))
        return [{ is: 'or', any: parts }]
      if (column === 'and' && parts.length > 0) return parts.flat()
      throw invalid(
        `"${column}" has an empty condition, which would match every row. Leave it out.`
      )
    }
    const operators = isPlainObject(wanted) ? Object.entries(wanted) : [['eq', wanted] as const]
    // An empty test would match every row, and a delete would take them all.
    if (operators.length === 0) {
      throw invalid(
        `The condition on ${JSON.stringify(column)} is empty. Give it an operator, or leave the column out.`
      )
    }
    return operators.flatMap(([operator, operand]) => parseTest(column, operator, operand))
  })
}

function parseTest(column: string, operator: string, operand: unknown): Test | Test[] {
  const subject = `The condition on ${JSON.stringify(column)}`
  const scalar = (value: unknown): Scalar => {
    if (isScalar(value)) return value
    throw invalid(
      `${subject} compares with ${nameOf(value)}. Use a string, a finite number or a boolean; eq, ne and in also take null.`
    )
  }
  const nullable = (value: unknown): Scalar | null => (value === null ? null : scalar(value))
  const text = (): string => {
    if (typeof operand === 'string') return operand
    throw invalid(`${subject} has ${nameOf(operand)} for "${operator}". Give a string.`)
  }
  switch (operator) {
    case 'eq':
      return { column, is: 'in', values: [nullable(operand)] }
    case 'ne':
      return { column, is: 'out', values: [nullable(operand)] }
    case 'gt':
    case 'gte':
    case 'lt':
    case 'lte':
      return { column, is: operator, bound: scalar(operand) }
    case 'in':
    case 'notIn':
      if (!Array.isArray(operand)) {
        throw invalid(
          `${subject} has ${nameOf(operand)} for "${operator}". Give an array of values.`
        )
      }
      return { column, is: operator === 'in' ? 'in' : 'out', values: Array.from(operand, nullable) }
    case 'startsWith':
      return startingWith(column, text())
    case 'contains':
      if (text().length <= MAX_SEARCH_CHARS) return { column, is: operator, text: text() }
      throw new RangemeshError(
        'TOO_LARGE',
        `${subject} looks for over ${MAX_SEARCH_CHARS} characters. Look for a part of them.`
      )
    default:
      throw invalid(
        `${subject} has the operator ${JSON.stringify(operator)}. Use eq, ne, in, notIn, gt, gte, lt, lte, startsWith or contains.`
      )
  }
}

/** As two bounds, which a grid can use. */
function startingWith(column: string, start: string): Test[] {
  const from: Test = { column, is: 'gte', bound: start }
  let last = start.length - 1
  while (start[last] === '\uffff') last--
  if (last < 0) return [from]
  const bound = start.slice(0, last) + String.fromCharCode(start.charCodeAt(last) + 1)
  return [from, { column, is: 'lt', bound }]
}

/** All of its tests, however they are joined. */
export function testsIn(condition: Condition): ColumnTest[] {
  return condition.flatMap(test => (test.is === 'or' ? test.any.flatMap(testsIn) : test))
}

/** The most steps that it takes to test a row. */
export function sizeOf(condition: Condition): number {
  let size = condition.length
  for (const test of condition) {
    if (test.is === 'or') for (const part of test.any) size += 1 + sizeOf(part)
  }
  return size
}

/** How many values it compares with. */
export function valuesIn(condition: Condition): number {
  return sum(testsIn(condition).map(test => ('values' in test ? test.values.length : 1)))
}

/** What it takes to parse and test a row of some length, in the units of `pace`. */
export function workOfTesting(condition: Condition): (chars: number) => number {
  const size = sizeOf(condition)
  const passes = 1 + searchesIn(condition)
  return chars => passes * chars + size
}

export function matcher(condition: Condition): (row: Row) => boolean {
  const tests = condition.map((test): ((row: Row) => boolean) => {
    if (test.is === 'or') {
      const any = test.any.map(matcher)
      return row => any.some(matches => matches(row))
    }
    const passes = predicate(test)
    return row => passes(valueAt(row, test.column))
  })
  return row => tests.every(passes => passes(row))
}

export function predicate(test: ColumnTest): (value: Value) => boolean {
  if ('values' in test) {
    const values = new Set<Value>(test.values)
    return value => values.has(value) === (test.is === 'in')
  }
  if (test.is === 'contains') return value => typeof value === 'string' && value.includes(test.text)
  const { is, bound } = test
  return value => {
    if (typeof value !== typeof bound) return false
    const order = compareValues(value as Scalar, bound)
    return order === 0 ? is === 'gte' || is === 'lte' : order > 0 === (is === 'gt' || is === 'gte')
  }
}

/** False only if no row can match whose columns lie in these intervals. */
export function touches(condition: Condition, sides: ReadonlyMap<string, Interval>): boolean {
  return condition.every(test => {
    if (test.is === 'or') return test.any.some(part => touches(part, sides))
    const side = sides.get(test.column)
    return side === undefined || reaches(test, side)
  })
}

function reaches(test: ColumnTest, [low, high]: Interval): boolean {
  const endsAbove = (value: Scalar | null): boolean =>
    high === null || compareValues(coordinateOf(value), high) < 0
  if ('values' in test) {
    return (
      test.is === 'out' ||
      test.values.some(value => compareValues(low, value) <= 0 && endsAbove(value))
    )
  }
  if (test.is === 'contains') return true
  if (test.is === 'gt' || test.is === 'gte') return endsAbove(test.bound)
  return compareValues(low, test.bound) < (test.is === 'lt' ? 0 : 1)
}
