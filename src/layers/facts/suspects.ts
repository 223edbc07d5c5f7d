// Goes through all facts for those that seem to break new checks. It uses plain scans, which see
// every key that stays while they run. So it finds each violation that lasts, and perhaps some that
// never were.
import type { Bounds, CallOptions, Tuple } from '../../api.js'
import { encodeTuple } from '../../model/keys/tuple.js'
import { ITEM_WORK, pace } from '../pace.js'
import {
  type Fact,
  factAt,
  isInverse,
  type KeyReader,
  ranges,
  type RelationFact,
  targetTypeOf
} from './keys.js'
import { type CategoryCheck, type Check, CheckIndex } from './schema.js'

type Scan = (range: Bounds<Tuple>) => AsyncIterable<{ key: Tuple }>

/** The keys of one object, in their order: its categories, its own facts, then their inverses. */
class Visit {
  readonly #checks: CheckIndex
  readonly #categories = new Set<string>()
  /** The relations that it must have and has not shown yet, with the category that says so. */
  readonly missing = new Map<string, Fact>()
  #last: { relation: string; inverse: boolean } | undefined

  constructor(checks: CheckIndex) {
    this.#checks = checks
  }

  isSuspect(fact: Fact, inverse: boolean): boolean {
    if (fact.type === 'category') {
      this.#categories.add(fact.category)
      for (const { rule, relation } of this.#checks.naming(fact.category)) {
        if (rule === 'requiredFor') this.missing.set(encodeTuple([relation, fact.category]), fact)
      }
      return false
    }
    const { relation } = fact
    const isAnother = this.#last?.relation === relation && this.#last.inverse === inverse
    this.#last = { relation, inverse }
    const checks = this.#checks.on(relation)
    if (inverse) {
      return checks.some(check =>
        check.rule === 'to' ? !this.#isIn(check) : check.rule === 'unique' && isAnother
      )
    }
    if (checks.length > 0) {
      for (const category of this.#categories)
        this.missing.delete(encodeTuple([relation, category]))
    }
    return checks.some(check => breaks(check, fact, isAnother))
  }

  #isIn({ members }: CategoryCheck): boolean {
    return members.some(name => this.#categories.has(name))
  }
}

function breaks(check: Check, fact: RelationFact, isAnother: boolean): boolean {
  if (check.rule === 'type') return targetTypeOf(fact) !== check.type
  return check.rule === 'to' ? fact.type !== 'object' : check.rule === 'single' && isAnother
}

async function* amongObjects(scan: Scan, checks: CheckIndex): AsyncGenerator<Fact> {
  let object: unknown
  let visit = new Visit(checks)
  for await (const { key } of scan(ranges.objects)) {
    if (key[1] !== object) {
      if (visit.missing.size > 0) yield* visit.missing.values()
      visit = new Visit(checks)
      object = key[1]
      await pace(ITEM_WORK)
    }
    // The shortest keys say that an object exists, or are guards.
    if (key.length === 2) continue
    const fact = factAt(key)
    if (visit.isSuspect(fact, isInverse(key))) yield fact
  }
  yield* visit.missing.values()
}

/** Equal values are neighbours in the inverted subfile. */
async function* repeated(scan: Scan, index: Bounds<Tuple>): AsyncGenerator<Fact> {
  let last = ''
  for await (const { key } of scan(index)) {
    const fact = factAt(key) as RelationFact
    const value = encodeTuple(ranges.holdersOf(fact).prefix as Tuple)
    if (value === last) yield fact
    last = value
  }
}

/** Whatever is removed, each violation that remains has one of these facts in it. */
export async function* suspects(
  from: KeyReader,
  checks: Check[],
  call: CallOptions
): AsyncGenerator<Fact> {
  const scan: Scan = range => from.scan(range, call)
  for (const { rule, relation } of checks) {
    if (rule !== 'unique') continue
    yield* repeated(scan, ranges.between(relation))
    yield* repeated(scan, ranges.blobs(relation))
  }
  // Links between objects have no index by relation.
  yield* amongObjects(scan, new CheckIndex(checks))
}
