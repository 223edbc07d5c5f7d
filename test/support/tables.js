// Random tables, and selects and joins written from the documentation as nested loops.
import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { setTimeout as delay } from 'node:timers/promises'
import { parse } from 'csv-parse/sync'
import fc from 'fast-check'

export const vegaPath = name => new URL(`../data/${name}`, import.meta.resolve('vega-datasets'))

export function vegaRows(name) {
  const text = readFileSync(vegaPath(name), 'utf8')
  return name.endsWith('.csv') ? parse(text, { columns: true }) : JSON.parse(text)
}

export const times = (count, make) => Array.from({ length: count }, (_, i) => make(i))

/** Few values, one of them very common, and of every type. */
export const scalar = fc.oneof(
  { weight: 6, arbitrary: fc.integer({ min: -20, max: 20 }) },
  { weight: 3, arbitrary: fc.constant(7) },
  {
    weight: 2,
    arbitrary: fc.constantFrom(
      '',
      '7',
      'a',
      'a\tb\n',
      'é',
      '\ud83d',
      'x'.repeat(63) + '😀',
      'x'.repeat(70),
      'x'.repeat(70) + 'y'
    )
  },
  { weight: 1, arbitrary: fc.constantFrom(true, false, 0.5, -1e300) }
)
const nullable = fc.option(scalar, { freq: 8 })
export const row = fc.record(
  { a: nullable, b: nullable, c: nullable },
  { requiredKeys: ['c'], noNullPrototype: true }
)

const comparison = fc.oneof(
  ...['gt', 'gte', 'lt', 'lte'].map(operator => fc.record({ [operator]: scalar })),
  fc.record({ gte: fc.integer({ min: -20, max: 5 }), lt: fc.integer({ min: 0, max: 20 }) }),
  fc.record({ ne: nullable }),
  fc.record({ in: fc.array(nullable, { maxLength: 6 }) }),
  nullable
)
export const where = fc.dictionary(fc.constantFrom('a', 'b', 'c'), comparison, { maxKeys: 2 })

/** Set SEED to repeat a run. */
export const SEED = Number(process.env.SEED ?? Date.now() % 1e9)
export const sample = (arbitrary, count, salt = 0) =>
  fc.sample(arbitrary, { numRuns: count, seed: SEED + salt, unbiased: true })

const OPERATORS = {
  eq: (value, operand) => value === operand,
  ne: (value, operand) => value !== operand,
  in: (value, operand) => operand.includes(value),
  gt: (value, operand) => typeof value === typeof operand && value > operand,
  gte: (value, operand) => typeof value === typeof operand && value >= operand,
  lt: (value, operand) => typeof value === typeof operand && value < operand,
  lte: (value, operand) => typeof value === typeof operand && value <= operand
}

export function matches(row, where = {}) {
  return Object.entries(where).every(([column, wanted]) =>
    Object.entries(typeof wanted === 'object' && wanted !== null ? wanted : { eq: wanted }).every(
      ([operator, operand]) => OPERATORS[operator](row[column] ?? null, operand)
    )
  )
}

export function nestedLoops(data, first, others, options = {}) {
  let results = data[first]
    .filter(row => matches(row, options.where))
    .map(row => ({ [first]: row }))
  for (const [
    alias,
    {
      table = alias,
      on: [own, other],
      where
    }
  ] of Object.entries(others)) {
    results = results.flatMap(result =>
      data[table]
        .filter(
          row =>
            (row[other] ?? null) !== null &&
            row[other] === result[first][own] &&
            matches(row, where)
        )
        .map(row => ({ ...result, [alias]: row }))
    )
  }
  return results
}

export function assertSameRows(actual, expected, context = '') {
  const [got, wanted] = [actual, expected].map(rows => rows.map(row => JSON.stringify(row)).sort())
  const at = wanted.findIndex((row, i) => row !== got[i])
  assert.ok(
    got.length === wanted.length && at === -1,
    `got ${got.length} rows for ${wanted.length}; first ${got.at(at)} for ${wanted.at(at)}; SEED=${SEED} ${JSON.stringify(context)}`
  )
}

export async function startPeers(count, settings = {}) {
  // Loaded here, so that the tests of pure code do without libp2p.
  const { createPeer } = await import('rangemesh')
  const first = await createPeer({ name: 'p0', ...settings })
  const peers = [first]
  for (let i = 1; i < count; i++)
    peers.push(await createPeer({ name: `p${i}`, join: first.invite }))
  await first.settled()
  return peers
}

/** Mocha's timeout ends the wait if the condition never holds. */
export async function until(condition) {
  while (!(await condition())) await delay(10, undefined, { ref: false })
}
