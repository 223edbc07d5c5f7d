import type { Bounds, Results, Snapshot, Tuple } from '../../api.js'
import { resultsOf, knownOptions } from '../../core/client/layer-host.js'
import { invalid } from '../../errors.js'
import { openBlob } from '../blobs/download.js'
import type { BytesReader } from '../blobs/shelf.js'
import { sweepIfDue } from '../blobs/sweep.js'
import type {
  Conditions,
  Constraint,
  Match,
  MatchOptions,
  Queries,
  QueryOptions,
  ReadOptions,
  Relationship,
  Target,
  Value
} from './api.js'
import { mergeMembers, withSubcategories } from './categories.js'
import { copyOfConditions } from './conditions.js'
import type { Home } from './home.js'
import {
  type CategoryFact,
  factAt,
  isInverse,
  type KeyReader,
  type ObjectFact,
  objectKey,
  ranges,
  subcategoryAt
} from './keys.js'
import { type Found, inValueOrder, readFacts } from './long-values.js'
import { match } from './match.js'
import { idOf, ObjectRef } from './object-ref.js'
import { readSchema } from './schema.js'
import { copyOf, storedValue } from './values.js'

const OPTIONS = ['limit', 'reverse', 'snapshot', 'signal', 'timeout']
const READ_OPTIONS = ['snapshot', 'signal', 'timeout']
const MATCH_OPTIONS = ['category', 'limit', 'snapshot', 'signal', 'timeout']

/** The queries, on a space or inside a transaction. An elementary one scans one range. */
export abstract class FactReader implements Queries {
  protected readonly home: Home

  constructor(home: Home) {
    this.home = home
  }

  /** What to read from, once it shows every change made so far. */
  protected abstract reader(snapshot?: Snapshot): Promise<KeyReader>
  /** The same view, of the records of blobs. */
  protected abstract blobReader(snapshot?: Snapshot): BytesReader

  protected async constraintsNow({ snapshot, ...call }: ReadOptions): Promise<Constraint[]> {
    return (await readSchema(await this.reader(snapshot), call)).constraints
  }

  constraints(options: ReadOptions = {}): Results<Constraint> {
    const all = (): Promise<Constraint[]> => this.constraintsNow(options)
    return resultsOf(async function* () {
      knownOptions(options, READ_OPTIONS)
      yield structuredClone(await all())
    })
  }

  async read(
    x: ObjectRef,
    options: ReadOptions = {}
  ): Promise<Record<string, Target | Target[]> | undefined> {
    knownOptions(options, READ_OPTIONS)
    const [found, exists, constraints] = await Promise.all([
      results(
        () => this.#facts(ranges.valuesOf(idOf(x)), options),
        each => each
      ).toArray(),
      this.exists(x, options),
      this.constraintsNow(options)
    ])
    if (!exists) return undefined
    const values = new Map<string, Target[]>()
    for (const each of found) {
      const { relation } = each.fact as ObjectFact
      const list = values.get(relation) ?? []
      values.set(relation, list)
      list.push(otherEnd(each))
    }
    const singles = new Set(constraints.filter(each => each.single).map(each => each.relation))
    return Object.fromEntries(
      [...values].map(([name, list]) => [name, singles.has(name) ? list[0] : list])
    )
  }

  async exists(x: ObjectRef, options?: ReadOptions): Promise<boolean> {
    const { snapshot, ...call } = options ?? {}
    return (await (await this.reader(snapshot)).get(objectKey(idOf(x)), call)) !== undefined
  }

  categoriesOf(x: ObjectRef, options?: QueryOptions): Results<string> {
    return results(
      () => this.#scan(ranges.categoriesOf(idOf(x)), options),
      ({ key }) => (factAt(key) as CategoryFact).category
    )
  }

  objectsIn(category: string, options?: QueryOptions): Results<ObjectRef> {
    return results(() => this.#members(category, options), subjectAt, options?.limit)
  }

  subcategoriesOf(category: string, options?: QueryOptions): Results<string> {
    return results(() => this.#scan(ranges.subcategoriesOf(category), options), subcategoryAt)
  }

  match(given: Conditions, options: MatchOptions = {}): Results<ObjectRef> {
    const conditions = copyOfConditions(given)
    return results(
      () => this.#match(conditions, options),
      id => new ObjectRef(id),
      options.limit
    )
  }

  related(x: ObjectRef, relation: string, options?: QueryOptions): Results<Target> {
    return results(
      () => this.#facts(ranges.related(idOf(x), relation), options),
      otherEnd,
      options?.limit
    )
  }

  referrers(y: ObjectRef, relation: string, options?: QueryOptions): Results<ObjectRef> {
    return results(() => this.#scan(ranges.referrers(idOf(y), relation), options), subjectAt)
  }

  about(x: ObjectRef, options?: QueryOptions): Results<Relationship> {
    return results(
      () => this.#facts(ranges.about(idOf(x)), options),
      found => ({
        relation: (found.fact as ObjectFact).relation,
        value: otherEnd(found),
        inverse: isInverse(found.key)
      }),
      options?.limit
    )
  }

  having(relation: string, given: Value, options?: QueryOptions): Results<ObjectRef> {
    const value = copyOf(given)
    return results(
      () => this.#scan(ranges.having(relation, storedValue(value)), options),
      subjectAt
    )
  }

  between(relation: string, low?: Value, high?: Value, options?: QueryOptions): Results<Match> {
    const [from, to] = [low, high].map(copyOf)
    return results(
      () => this.#between(relation, from, to, options),
      ({ fact, value }) => ({ object: new ObjectRef(fact.x), value: value as Value }),
      options?.limit
    )
  }

  async *#members(category: string, options: QueryOptions = {}): AsyncGenerator<{ key: Tuple }> {
    const { snapshot, signal, timeout } = options
    const all = await withSubcategories(await this.reader(snapshot), category, { signal, timeout })
    const scans = [...all].map(name => this.#scan(ranges.objectsIn(name), options))
    yield* scans.length === 1 ? scans[0] : mergeMembers(scans, options.reverse === true)
  }

  async *#match(conditions: unknown, options: MatchOptions): AsyncGenerator<string> {
    knownOptions(options, MATCH_OPTIONS)
    const { limit = Infinity } = options
    if (limit !== Infinity && !(Number.isSafeInteger(limit) && limit >= 0)) {
      throw invalid('limit must be a whole number from 0 up.')
    }
    if (limit > 0) yield* match(this, await this.reader(options.snapshot), conditions, options)
  }

  async *#scan(range: Bounds<Tuple>, options: QueryOptions = {}): AsyncGenerator<{ key: Tuple }> {
    knownOptions(options, OPTIONS)
    const { snapshot, ...scan } = options
    yield* (await this.reader(snapshot)).scan({ ...range, ...scan })
  }

  /**
   * Goes on past the limit if it is asked for more. That happens only with long values: those at
   * the limit may have yet to be put in order, and one may have been removed while it was being
   * read.
   */
  async *#facts(range: Bounds<Tuple>, options: QueryOptions = {}): AsyncGenerator<Found> {
    const entries = this.#scan(range, options)
    let last: Tuple | undefined
    let count = 0
    async function* counted(): AsyncGenerator<{ key: Tuple }> {
      for await (const entry of entries) {
        last = entry.key
        count++
        yield entry
      }
    }
    const { snapshot, signal, timeout } = options
    const call = { signal, timeout }
    for await (const found of readFacts(await this.reader(snapshot), counted(), call)) {
      if (found.fact.type !== 'blob') {
        yield found
        continue
      }
      const { shelf } = this.home
      void sweepIfDue(shelf, '')
      // A fact and its blob go together, so without a record it has just been removed.
      const record = await shelf.record(this.blobReader(snapshot), found.fact.key, call)
      if (record) yield { ...found, value: openBlob(shelf, record, { snapshot, ...call }) }
    }
    if (last === undefined || count !== options.limit) return
    yield* this.#facts(
      { ...range, [options.reverse === true ? 'lt' : 'gt']: last },
      { ...options, limit: undefined }
    )
  }

  #between(
    relation: string,
    low?: Value,
    high?: Value,
    options?: QueryOptions
  ): AsyncGenerator<Found> {
    const range = ranges.between(
      relation,
      ...[low, high].map(end => (end === undefined ? undefined : storedValue(end)))
    )
    return inValueOrder(this.#facts(range, options), low, high, options?.reverse === true)
  }
}

function subjectAt({ key }: { key: Tuple }): ObjectRef {
  return new ObjectRef(factAt(key).x)
}

function otherEnd({ key, fact, value }: Found): Target {
  return value ?? new ObjectRef(isInverse(key) ? fact.x : (fact as ObjectFact).y)
}

function results<Item, T>(
  query: () => AsyncIterable<Item>,
  present: (item: Item) => T,
  limit?: number
): Results<T> {
  return resultsOf(async function* () {
    let count = 0
    for await (const item of query()) {
      yield [present(item)]
      if (++count === limit) return
    }
  })
}
