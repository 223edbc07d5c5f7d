import type { CallOptions, Reader, Snapshot, Space, Transaction, Tuple } from '../../api.js'
import { invalid, RangemeshError } from '../../errors.js'
import { MAX_BATCH_WRITES } from '../../limits.js'
import type { Bytes } from '../../model/keys/bytes.js'
import { encodeTuple } from '../../model/keys/tuple.js'
import { inSlices, pace } from '../pace.js'
import type { FactsTransaction, Value } from './api.js'
import { withSubcategories } from './categories.js'
import {
  categoryFact,
  type Fact,
  factAt,
  keysOf,
  longKey,
  objectKey,
  ranges,
  relationFact,
  subcategoryKey
} from './keys.js'
import { FACT_WORK, SWEEPS_AT_ONCE } from './limits.js'
import { isLong } from './long-values.js'
import { idOf, type ObjectRef, randomObject } from './object-ref.js'
import { FactReader } from './queries.js'

const NOTHING = new Uint8Array()

/**
 * One attempt at a write. A fact is checked in full before any of its keys is touched, so a caught
 * error leaves no half of one.
 */
export class FactWriter extends FactReader implements FactsTransaction {
  readonly #tx: Transaction<Tuple, Uint8Array>
  /** For each fact added and not removed since, the objects that must exist at commit. */
  readonly #mentioned = new Map<Bytes, string[]>()
  /** The categories that this write has put below another, with those parents. */
  readonly #parents = new Map<string, Set<string>>()
  readonly #destroyed = new Set<string>()
  /** Destroyed objects whose facts have yet to be looked up, and the look-ups under way. */
  readonly #unswept: string[] = []
  #sweeping: Promise<unknown> = Promise.resolve()
  /**
   * The transaction ran out of room, perhaps between a fact and its inverse. It must not commit,
   * even if that error was caught.
   */
  #overflow: { error: unknown } | undefined
  #ended = false

  private constructor(tx: Transaction<Tuple, Uint8Array>) {
    super()
    this.#tx = tx
  }

  static async write<T>(
    space: Space<Tuple, Uint8Array>,
    run: (tx: FactWriter) => T | Promise<T>,
    options?: CallOptions
  ): Promise<T> {
    if (typeof run !== 'function') {
      throw invalid("write() takes a function, as in db.write(tx => tx.create('PERSON')).")
    }
    return await space.transaction(async tx => {
      const writer = new FactWriter(tx)
      let result: T
      try {
        result = await run(writer)
      } finally {
        writer.#ended = true
      }
      await writer.#checkIntegrity()
      return result
    }, options)
  }

  create(...categories: string[]): ObjectRef {
    return this.createAs(randomObject(), categories)
  }

  /** For imports, which choose their ids. */
  createAs(x: ObjectRef, categories: string[]): ObjectRef {
    this.#checkOpen()
    const facts = categories.map(category => categoryFact(x, category))
    this.#tx.put(objectKey(x.id), NOTHING)
    for (const fact of facts) this.#store(fact)
    return x
  }

  destroy(x: ObjectRef): void {
    this.#checkOpen()
    this.#tx.delete(objectKey(idOf(x)))
    if (!this.#destroyed.has(x.id)) this.#unswept.push(x.id)
    this.#destroyed.add(x.id)
  }

  classify(x: ObjectRef, category: string): void {
    this.#checkOpen()
    this.#store(categoryFact(x, category))
  }

  declassify(x: ObjectRef, category: string): void {
    this.#checkOpen()
    this.#erase(categoryFact(x, category))
  }

  subcategory(category: string, parent: string): void {
    this.#checkOpen()
    this.#tx.put(subcategoryKey(category, parent), NOTHING)
    this.#parents.set(category, (this.#parents.get(category) ?? new Set<string>()).add(parent))
  }

  removeSubcategory(category: string, parent: string): void {
    this.#checkOpen()
    this.#tx.delete(subcategoryKey(category, parent))
    this.#parents.get(category)?.delete(parent)
  }

  add(x: ObjectRef, relation: string, y: ObjectRef | Value): void {
    this.#checkOpen()
    this.#store(relationFact(x, relation, y))
  }

  remove(x: ObjectRef, relation: string, y: ObjectRef | Value): void {
    this.#checkOpen()
    this.#erase(relationFact(x, relation, y))
  }

  protected override async reader(snapshot?: Snapshot): Promise<Reader<Tuple, Uint8Array>> {
    if (snapshot !== undefined) {
      throw invalid('A write has a view of its own. To read a snapshot, query the database.')
    }
    const ids = this.#unswept.splice(0)
    if (ids.length > 0) this.#sweeping = Promise.all([this.#sweeping, this.#sweepAll(ids)])
    await this.#sweeping
    return this.#tx
  }

  #checkOpen(): void {
    if (this.#ended) {
      throw new RangemeshError(
        'CLOSED',
        'This write has ended, so the change was not made. Await all of its work inside the function given to write().'
      )
    }
  }

  #store(fact: Fact): void {
    const objects = fact.type === 'object' ? [fact.x, fact.y] : [fact.x]
    const destroyed = objects.find(id => this.#destroyed.has(id))
    if (destroyed !== undefined) throw noSuchObject(destroyed)
    const keys = keysOf(fact)
    this.#mentioned.set(encodeTuple(keys[0]), objects)
    this.#together(() => {
      if (isLong(fact)) this.#tx.put(longKey(fact), fact.value.content as Uint8Array)
      for (const key of keys) this.#tx.put(key, NOTHING)
    })
  }

  #erase(fact: Fact): void {
    const keys = keysOf(fact)
    this.#mentioned.delete(encodeTuple(keys[0]))
    this.#together(() => {
      if (isLong(fact)) this.#tx.delete(longKey(fact))
      for (const key of keys) this.#tx.delete(key)
    })
  }

  #together(writeKeys: () => void): void {
    try {
      writeKeys()
    } catch (error) {
      this.#overflow = { error }
      throw error
    }
  }

  /** Not all at once, since each holds a page of facts in memory. */
  async #sweepAll(ids: readonly string[]): Promise<void> {
    for (let at = 0; at < ids.length; at += SWEEPS_AT_ONCE) {
      await Promise.all(ids.slice(at, at + SWEEPS_AT_ONCE).map(id => this.#sweep(id)))
    }
  }

  /**
   * The scan is part of what the commit checks, so a fact that someone adds meanwhile makes this
   * write run again.
   */
  async #sweep(id: string): Promise<void> {
    const most = MAX_BATCH_WRITES / 2
    let count = 0
    for await (const { key } of this.#tx.scan({ ...ranges.factsOf(id), limit: most })) {
      if (++count === most) {
        throw new RangemeshError(
          'TOO_LARGE',
          `Object ${id} is in too many facts to destroy in one write (${most} or more). Remove them in several writes first.`
        )
      }
      await pace(FACT_WORK)
      this.#erase(factAt(key))
    }
  }

  /**
   * Reading that an object exists is also what makes this write run again if someone destroys it
   * meanwhile.
   */
  async #checkIntegrity(): Promise<void> {
    if (this.#overflow !== undefined) throw this.#overflow.error
    const reader = await this.reader()
    const mentioned = new Set<string>()
    for (const ids of this.#mentioned.values()) for (const id of ids) mentioned.add(id)
    for await (const ids of inSlices(mentioned, () => 0)) {
      const missing = (await reader.getMany(ids.map(objectKey))).indexOf(undefined)
      if (missing !== -1) throw noSuchObject(ids[missing])
    }
    for (const [category, parents] of this.#parents) {
      const below = await withSubcategories(reader, category)
      const parent = [...parents].find(name => below.has(name))
      if (parent === undefined) continue
      throw invalid(
        `${JSON.stringify(category)} cannot be a sub-category of ${JSON.stringify(parent)}, since it would be below itself. The narrower category comes first.`
      )
    }
  }
}

function noSuchObject(id: string): RangemeshError {
  return invalid(
    `Object ${id} does not exist in this database, so there can be no fact about it. It was destroyed, or never created here.`
  )
}
