// Objects that meet several conditions. There are no statistics, so the start of each condition's
// index is read until one of them ends. Its objects are then tested against the others.

import type { CallOptions } from '../../api.js'
import { invalid } from '../../errors.js'
import type { MatchOptions, Queries } from './api.js'
import { withSubcategories } from './categories.js'
import { type OneOf, parseConditions, type Within } from './conditions.js'
import { categoryFact, type Fact, type KeyReader, keysOf, relationFact } from './keys.js'
import { KEYS_PER_SCAN, MATCH_PROBES, TESTED_AT_ONCE, TESTED_KEYS } from './limits.js'
import { ObjectRef } from './object-ref.js'

interface Source {
  db: Queries
  reader: KeyReader
  call: CallOptions
  options: Pick<MatchOptions, 'snapshot' | 'signal' | 'timeout'>
}

interface Test {
  /** An id for each entry of its index, or nothing if that entry is just beyond a bound. */
  entries: (limit?: number) => AsyncIterable<string | undefined>
  /** Those of `ids` that pass. */
  filter: (ids: string[]) => Promise<string[]>
  /** What `filter` costs for one object, in entries that a scan could have read. */
  cost: number
}

export async function* match(
  db: Queries,
  reader: KeyReader,
  conditions: unknown,
  { category, snapshot, signal, timeout }: MatchOptions
): AsyncGenerator<string> {
  const call = { signal, timeout }
  const source = { db, reader, call, options: { ...call, snapshot } }
  const tests = parseConditions(conditions).map(condition =>
    'targets' in condition ? oneOf(source, condition) : within(source, condition)
  )
  if (category !== undefined) tests.push(await inCategory(source, category))
  if (tests.length === 0) throw invalid('match needs a condition, or a category.')

  const { first, ids } = await mostSelective(tests)
  const others = await Promise.all(
    tests.filter(test => test !== first).map(test => cheapestFilter(test, ids?.size))
  )
  others.sort((a, b) => a.cost - b.cost)
  for await (let candidates of distinctBatches(ids ?? first.entries())) {
    for (const { filter } of others) candidates = await filter(candidates)
    yield* candidates
  }
}

/** With its objects, unless every test has too many to read ahead. */
async function mostSelective(tests: Test[]): Promise<{ first: Test; ids?: Set<string> }> {
  for (const limit of tests.length > 1 ? MATCH_PROBES : []) {
    const probes = await Promise.all(tests.map(test => idsBelow(test, limit)))
    const ended = probes.flatMap((ids, at) => (ids === undefined ? [] : { first: tests[at], ids }))
    if (ended.length > 0) return ended.reduce((a, b) => (b.ids.size < a.ids.size ? b : a))
  }
  // This spares the dearest filter.
  return { first: tests.reduce((a, b) => (b.cost > a.cost ? b : a)) }
}

/** All its objects, if its index has fewer entries than `limit`. */
async function idsBelow(test: Test, limit: number): Promise<Set<string> | undefined> {
  const ids = new Set<string>()
  let count = 0
  for await (const id of test.entries(limit)) {
    if (++count === limit) return undefined
    if (id !== undefined) ids.add(id)
  }
  return ids
}

/** One scan of an index can be less work than looking at each candidate. */
async function cheapestFilter(test: Test, candidates = 0): Promise<Omit<Test, 'entries'>> {
  if (test.cost === 1 || candidates === 0) return test
  const passing = await idsBelow(test, Math.min(test.cost * candidates, Math.max(...MATCH_PROBES)))
  if (passing === undefined) return test
  return { cost: 0, filter: ids => Promise.resolve(ids.filter(id => passing.has(id))) }
}

/** An object with several values is in an index several times. */
async function* distinctBatches(
  ids: Iterable<string> | AsyncIterable<string | undefined>
): AsyncGenerator<string[]> {
  const seen = new Set<string>()
  let batch: string[] = []
  for await (const id of ids) {
    if (id === undefined || seen.has(id)) continue
    seen.add(id)
    if (batch.push(id) < TESTED_AT_ONCE) continue
    yield batch
    batch = []
  }
  yield batch
}

function oneOf(source: Source, { relation, targets }: OneOf): Test {
  const { db } = source
  return {
    async *entries(limit) {
      const options = { ...source.options, limit }
      for (const target of targets) {
        const objects =
          target instanceof ObjectRef
            ? db.referrers(target, relation, options)
            : db.having(relation, target, options)
        for await (const { id } of objects) yield id
      }
    },
    ...hasAnyOf(
      source,
      targets.map(target => relationFact(ANYONE, relation, target))
    )
  }
}

async function inCategory(source: Source, category: string): Promise<Test> {
  const { db, reader, call, options } = source
  const categories = [...(await withSubcategories(reader, category, call))]
  return {
    async *entries(limit) {
      for await (const { id } of db.objectsIn(category, { ...options, limit })) yield id
    },
    ...hasAnyOf(
      source,
      categories.map(name => categoryFact(ANYONE, name))
    )
  }
}

/** Stands in a fact for each object that is tested. */
const ANYONE = new ObjectRef('?')

function hasAnyOf({ reader, call }: Source, facts: Fact[]): Omit<Test, 'entries'> {
  const step = Math.ceil(TESTED_KEYS / Math.max(1, facts.length))
  return {
    cost: Math.max(1, facts.length),
    async filter(ids) {
      const passing = new Set<string>()
      for (let start = 0; start < ids.length; start += step) {
        const asked = ids.slice(start, start + step).flatMap(x => facts.map(f => ({ ...f, x })))
        const found = await reader.getMany(
          asked.map(fact => keysOf(fact)[0]),
          call
        )
        for (const [at, { x }] of asked.entries()) if (found[at] !== undefined) passing.add(x)
      }
      return [...passing]
    }
  }
}

function within({ db, options }: Source, { relation, low, high, accepts }: Within): Test {
  const passes = async (id: string): Promise<boolean> => {
    for await (const target of db.related(new ObjectRef(id), relation, options)) {
      if (accepts(target)) return true
    }
    return false
  }
  return {
    async *entries(limit) {
      const matches = db.between(relation, low, high, { ...options, limit })
      for await (const { object, value } of matches) yield accepts(value) ? object.id : undefined
    },
    cost: KEYS_PER_SCAN,
    async filter(ids) {
      const verdicts = await Promise.all(ids.map(passes))
      return ids.filter((_, at) => verdicts[at])
    }
  }
}
