import type { Snapshot, Transaction, Tuple } from '../../api.js'
import { invalid, RangemeshError } from '../../errors.js'
import { MAX_BATCH_WRITES } from '../../limits.js'
import type { Bytes } from '../../model/keys/bytes.js'
import { checkType } from '../blobs/arguments.js'
import type { BytesReader } from '../blobs/shelf.js'
import { isBlob } from '../blobs/source.js'
import { inSlices, pace } from '../pace.js'
import type { Constraint, FactsTransaction, ReadOptions, Rules, Target } from './api.js'
import { type BlobValue, digestByReading, digestOf, type Uploads } from './blob-values.js'
import { withSubcategories } from './categories.js'
import { edited, type Edits, enforce } from './enforce.js'
import type { Home } from './home.js'
import {
  categoryFact,
  checkName,
  type Fact,
  factAt,
  type KeyReader,
  keysOf,
  longKey,
  nameOf,
  NOTHING,
  objectKey,
  ranges,
  relationFact,
  subcategoryKey
} from './keys.js'
import { ERASED_AT_ONCE, FACT_WORK, UPLOADS_AT_ONCE } from './limits.js'
import { isLong } from './long-values.js'
import { idOf, type ObjectRef, randomObject } from './object-ref.js'
import { FactReader } from './queries.js'
import { constraintOf } from './schema.js'
import type { Trial } from './trial.js'

interface Run {
  home: Home
  tx: Transaction<Tuple, Uint8Array>
  uploads: Uploads
  trial?: Trial
}

/** One relation of one object, as a change found it. `step` orders the changes of a write. */
interface Place {
  x: string
  relation: string
  step: number
}

interface BlobChange extends Place {
  blob: BlobValue
  isAdded: boolean
}

/**
 * One attempt at a write. A fact is checked in full before any of its keys is touched, so a caught
 * error leaves no half of one.
 */
export class FactWriter extends FactReader implements FactsTransaction {
  readonly #run: Run
  readonly #tx: Transaction<Tuple, Uint8Array>
  /** The facts added and not removed since. Their objects must exist at commit. */
  readonly #added = new Map<Bytes, { fact: Fact; step: number }>()
  readonly #removed: Fact[] = []
  /** The categories that this write has put below another, with those parents. */
  readonly #parents = new Map<string, Set<string>>()
  /** Set once it changes a constraint or a sub-category. */
  #edits: Edits | undefined
  readonly #created = new Set<string>()
  /** Those of them that nobody else can know of. */
  readonly #fresh = new Set<string>()
  readonly #destroyed = new Set<string>()
  #steps = 0
  /** Changes that take reading or uploading. They are made before the next query, or at the end. */
  readonly #due = { blobs: [] as BlobChange[], replaced: [] as Place[], destroyed: [] as string[] }
  /** The keys of the blobs whose facts have been removed. */
  readonly #orphans: string[] = []
  #catchingUp: Promise<unknown> = Promise.resolve()
  /**
   * The transaction ran out of room, perhaps between a fact and its inverse. It must not commit,
   * even if that error was caught.
   */
  #overflow: { error: unknown } | undefined
  #ended = false

  private constructor(run: Run) {
    super(run.home)
    this.#run = run
    this.#tx = run.tx
  }

  static async attempt<T>(run: Run, work: (tx: FactWriter) => T | Promise<T>): Promise<T> {
    run.uploads.beginRun()
    const writer = new FactWriter(run)
    let result: T
    try {
      result = await work(writer)
    } finally {
      writer.#ended = true
    }
    await writer.#checkIntegrity()
    return result
  }

  create(...categories: string[]): ObjectRef {
    const x = this.createAs(randomObject(), categories)
    this.#fresh.add(x.id)
    return x
  }

  /** For imports, which choose their ids. */
  createAs(x: ObjectRef, categories: string[]): ObjectRef {
    this.#checkOpen()
    const facts = categories.map(category => categoryFact(x, category))
    this.#tx.put(objectKey(x.id), NOTHING)
    this.#created.add(x.id)
    for (const fact of facts) this.#store(fact)
    return x
  }

  destroy(x: ObjectRef): void {
    this.#checkOpen()
    this.#tx.delete(objectKey(idOf(x)))
    if (!this.#destroyed.has(x.id)) this.#due.destroyed.push(x.id)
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
    this.#edits ??= new Map()
    this.#parents.set(category, (this.#parents.get(category) ?? new Set<string>()).add(parent))
  }

  removeSubcategory(category: string, parent: string): void {
    this.#checkOpen()
    this.#tx.delete(subcategoryKey(category, parent))
    this.#edits ??= new Map()
    this.#parents.get(category)?.delete(parent)
  }

  add(x: ObjectRef, relation: string, y: Target | Blob): void {
    this.#prepare(x, relation, y, true)()
  }

  remove(x: ObjectRef, relation: string, y: Target | Blob): void {
    this.#prepare(x, relation, y, false)()
  }

  set(
    x: ObjectRef,
    relation: string,
    ...values: Array<Target | Blob | ReadonlyArray<Target | Blob>>
  ): void {
    this.#checkOpen()
    const additions = values.flat().map(y => this.#prepare(x, relation, y, true))
    this.#due.replaced.push(this.#place(x, relation))
    for (const add of additions) add()
  }

  constrain(relation: string, rules: Rules): void {
    this.#checkOpen()
    const constraint = constraintOf(relation, rules)
    this.#edits ??= new Map()
    this.#edits.set(relation, constraint)
  }

  unconstrain(relation: string): void {
    this.constrain(relation, {})
  }

  protected override async reader(snapshot?: Snapshot): Promise<KeyReader> {
    if (snapshot !== undefined) {
      throw invalid('A write has a view of its own. To read a snapshot, query the database.')
    }
    if (Object.values(this.#due).some(changes => changes.length > 0)) {
      const { blobs, replaced, destroyed } = this.#due
      const due = [blobs.splice(0), replaced.splice(0), destroyed.splice(0)] as const
      this.#catchingUp = this.#catchingUp.then(() => this.#catchUp(...due))
    }
    await this.#catchingUp
    return this.#tx
  }

  protected override blobReader(): BytesReader {
    return this.home.shelf.contentsIn(this.#tx)
  }

  protected override async constraintsNow(options: ReadOptions): Promise<Constraint[]> {
    return edited(await super.constraintsNow(options), this.#edits)
  }

  #place(x: ObjectRef, relation: string): Place {
    return { x: idOf(x), relation: checkName('relation', relation), step: ++this.#steps }
  }

  /** Checks the arguments of a change, and returns what makes it. */
  #prepare(x: ObjectRef, relation: string, y: Target | Blob, isAdded: boolean): () => void {
    this.#checkOpen()
    const fact = isBlob(y) ? undefined : relationFact(x, relation, y)
    if (isAdded) this.#checkNotDestroyed(fact === undefined ? [idOf(x)] : objectsNamedBy(fact))
    if (fact !== undefined) return () => (isAdded ? this.#store(fact) : this.#erase(fact))
    const blob = y as BlobValue
    checkType(blob.type)
    return () => this.#due.blobs.push({ ...this.#place(x, relation), blob, isAdded })
  }

  #checkNotDestroyed(ids: string[]): void {
    const destroyed = ids.find(id => this.#destroyed.has(id))
    if (destroyed !== undefined) throw noSuchObject(destroyed)
  }

  #checkOpen(): void {
    if (this.#ended) {
      throw new RangemeshError(
        'CLOSED',
        'This write has ended, so the change was not made. Await all of its work inside the function given to write().'
      )
    }
  }

  #store(fact: Fact, step = ++this.#steps): void {
    this.#checkNotDestroyed(objectsNamedBy(fact))
    const keys = keysOf(fact)
    this.#added.set(nameOf(fact), { fact, step })
    this.#together(() => {
      if (isLong(fact)) this.#tx.put(longKey(fact), fact.value.content as Uint8Array)
      for (const key of keys) this.#tx.put(key, NOTHING)
    })
  }

  #erase(fact: Fact): void {
    const keys = keysOf(fact)
    this.#added.delete(nameOf(fact))
    this.#removed.push(fact)
    if (fact.type === 'blob') this.#orphans.push(fact.key)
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

  async #catchUp(blobs: BlobChange[], replaced: Place[], destroyed: string[]): Promise<void> {
    const { uploads } = this.#run
    for (let at = 0; at < blobs.length; at += UPLOADS_AT_ONCE) {
      const changes = blobs.slice(at, at + UPLOADS_AT_ONCE).map(change => this.#beginOn(change))
      for (const finish of changes) await finish()
    }
    await inGroups(replaced, place => this.#replace(place))
    await inGroups(destroyed, id => this.#eraseFactsOf(id))
    await inGroups(this.#orphans.splice(0), key => uploads.remove(this.#tx, key))
  }

  /** Starts the upload, if one is sure to be needed. The changes are then finished in order. */
  #beginOn({ x, relation, step, blob, isAdded }: BlobChange): () => Promise<void> {
    const { uploads } = this.#run
    const isWanted = isAdded && !this.#destroyed.has(x)
    const early = isWanted && !('sha256' in blob) ? uploads.take(blob) : undefined
    const factWith = async (digest: string): Promise<Fact | undefined> => {
      const found = await this.#tx.scan(ranges.blobAt(x, relation, digest)).toArray()
      return found.length === 0 ? undefined : factAt(found[0].key)
    }
    return async () => {
      if (isAdded && !isWanted) return
      const known = early ? digestOf(await early.record) : await digestByReading(blob, uploads.call)
      let fact = await factWith(known)
      if (!isAdded) return fact && this.#erase(fact)
      if (fact === undefined) {
        const sent = early ?? uploads.take(blob)
        const record = await sent.record
        await uploads.publish(this.#tx, sent)
        fact = { type: 'blob', x, relation, digest: digestOf(record), key: record.key }
      }
      this.#store(fact, step)
    }
  }

  /** Removes the values that it had before `step`. */
  async #replace({ x, relation, step }: Place): Promise<void> {
    for await (const { key } of this.#tx.scan(ranges.related(x, relation))) {
      await pace(FACT_WORK)
      const fact = factAt(key)
      if ((this.#added.get(nameOf(fact))?.step ?? 0) < step) this.#erase(fact)
    }
  }

  /**
   * The scan is part of what the commit checks, so a fact that someone adds meanwhile makes this
   * write run again.
   */
  async #eraseFactsOf(id: string): Promise<void> {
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

  async #checkIntegrity(): Promise<void> {
    if (this.#overflow !== undefined) throw this.#overflow.error
    await this.reader()
    const [objects, rules] = await Promise.allSettled([this.#checkObjects(), this.#checkRules()])
    if (objects.status === 'rejected') throw objects.reason
    if (rules.status === 'rejected') throw rules.reason
  }

  /**
   * Reading that an object exists is also what makes this write run again if someone destroys it
   * meanwhile.
   */
  async #checkObjects(): Promise<void> {
    const mentioned = new Set<string>()
    for (const { fact } of this.#added.values())
      for (const id of objectsNamedBy(fact)) mentioned.add(id)
    for await (const ids of inSlices(mentioned, () => 0)) {
      const missing = (await this.#tx.getMany(ids.map(objectKey))).indexOf(undefined)
      if (missing !== -1) throw noSuchObject(ids[missing])
    }
  }

  async #checkRules(): Promise<void> {
    const reader = await this.reader()
    for (const [category, parents] of this.#parents) {
      const below = await withSubcategories(reader, category)
      const parent = [...parents].find(name => below.has(name))
      if (parent === undefined) continue
      throw invalid(
        `${JSON.stringify(category)} cannot be a sub-category of ${JSON.stringify(parent)}, since it would be below itself. The narrower category comes first.`
      )
    }
    const added = Array.from(this.#added.values(), ({ fact }) => fact)
    const removed = this.#removed
    const edits = this.#edits
    if (added.length + removed.length === 0 && edits === undefined) return
    // A commit is decided where its shortest key lies, and that is the key of such an object.
    const [near = (added.at(0) ?? removed.at(0))?.x ?? ''] = [...this.#created, ...this.#destroyed]
    const changes = { added, removed, fresh: this.#fresh, destroyed: this.#destroyed }
    await enforce({ ...this.#run, changes, edits, near })
  }
}

function objectsNamedBy(fact: Fact): string[] {
  return fact.type === 'object' ? [fact.x, fact.y] : [fact.x]
}

/** Not all at once, since each may hold a page of facts in memory. */
async function inGroups<T>(items: T[], work: (item: T) => Promise<void>): Promise<void> {
  for (let at = 0; at < items.length; at += ERASED_AT_ONCE) {
    await Promise.all(items.slice(at, at + ERASED_AT_ONCE).map(work))
  }
}

function noSuchObject(id: string): RangemeshError {
  return invalid(
    `Object ${id} does not exist in this database, so there can be no fact about it. It was destroyed, or never created here.`
  )
}
