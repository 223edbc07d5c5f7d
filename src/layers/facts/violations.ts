// Finds out whether the changes of one write break a check. Each look is a read of its transaction,
// so a write that another makes meanwhile, and that would change the answer, makes it run again.
import type { Bounds, Tuple } from '../../api.js'
import { isDate, isUint8Array } from '../../built-ins.js'
import { RangemeshError } from '../../errors.js'
import type { Bytes } from '../../model/keys/bytes.js'
import { encodeTuple } from '../../model/keys/tuple.js'
import { pace } from '../pace.js'
import type { Value } from './api.js'
import {
  type CategoryFact,
  type Fact,
  factAt,
  type KeyReader,
  nameOf,
  ranges,
  type RelationFact,
  targetTypeOf
} from './keys.js'
import { FACT_WORK, LOOKS_AT_ONCE } from './limits.js'
import { ObjectRef } from './object-ref.js'
import { type CategoryCheck, type Check, CheckIndex } from './schema.js'
import { longValue } from './values.js'

const SHOWN_CHARS = 100

export interface Changes {
  /** In the order in which they were added. None has been removed since. */
  added: Fact[]
  removed: Fact[]
  /** Objects that this write has made up, so that it knows all their facts. */
  fresh: ReadonlySet<string>
  destroyed: ReadonlySet<string>
}

export class Violation extends RangemeshError {
  readonly rule: Check['rule']
  readonly relation: string
  readonly object: ObjectRef
  readonly value: ObjectRef | Value | undefined

  constructor({ rule, relation }: Check, fact: Fact, problem: string) {
    const broken = `The constraint on ${JSON.stringify(relation)} (${rule}) would be broken`
    super('CONSTRAINT', `${broken}: object ${fact.x} ${problem}. This write changed nothing.`)
    this.rule = rule
    this.relation = relation
    this.object = new ObjectRef(fact.x)
    this.value = valueIn(fact)
  }
}

function valueIn(fact: Fact): ObjectRef | Value | undefined {
  if (fact.type === 'object') return new ObjectRef(fact.y)
  if (fact.type !== 'value') return undefined
  const { head, content } = fact.value
  return content === undefined ? head : longValue(head, content)
}

function shown(fact: RelationFact): string {
  if (fact.type === 'object') return `object ${fact.y}`
  if (fact.type === 'blob') return `the blob with the SHA-256 ${fact.digest.split(' ')[0]}`
  const { head } = fact.value
  const text = isUint8Array(head) ? `[${head.join(', ')}]` : textFor(head)
  const start = text.length > SHOWN_CHARS ? `${text.slice(0, SHOWN_CHARS)}…` : text
  return `the ${targetTypeOf(fact)} ${start}`
}

function textFor(value: Value): string {
  if (isDate(value)) return value.toISOString()
  return typeof value === 'string' ? JSON.stringify(value) : String(value)
}

type Look = () => Promise<Violation | undefined>

class Inspection {
  readonly #reader: KeyReader
  readonly #checks: CheckIndex
  readonly #changes: Changes
  /** The facts of each fresh object. */
  readonly #own = new Map<string, Fact[]>()
  readonly #scans = new Map<Bytes, Promise<Fact[]>>()
  /** Of the facts that must be unique, the place of each among the added. */
  readonly #places = new Map<Bytes, number>()

  constructor(reader: KeyReader, checks: Check[], changes: Changes) {
    this.#reader = reader
    this.#checks = new CheckIndex(checks)
    this.#changes = changes
    for (const x of changes.fresh) this.#own.set(x, [])
    for (const [place, fact] of changes.added.entries()) {
      this.#own.get(fact.x)?.push(fact)
      const checks = fact.type === 'category' ? [] : this.#checks.on(fact.relation)
      if (checks.some(({ rule }) => rule === 'unique')) this.#places.set(nameOf(fact), place)
    }
  }

  *looks(): Generator<Look> {
    const { added, removed, destroyed } = this.#changes
    for (const fact of added) {
      if (fact.type !== 'category') {
        for (const check of this.#checks.on(fact.relation)) yield () => this.#added(check, fact)
        continue
      }
      for (const check of this.#checks.naming(fact.category)) {
        if (check.rule === 'requiredFor') yield () => this.#required(check, fact.x)
      }
    }
    for (const fact of removed) {
      if (destroyed.has(fact.x)) continue
      if (fact.type === 'category') {
        for (const check of this.#checks.naming(fact.category)) {
          if (check.rule === 'to') yield () => this.#pointedAt(check, fact.x)
        }
        continue
      }
      for (const check of this.#checks.on(fact.relation)) {
        if (check.rule === 'requiredFor') yield () => this.#required(check, fact.x)
      }
    }
  }

  /** Two facts are enough to break any rule. */
  #scan(range: Bounds<Tuple>, limit = 2): Promise<Fact[]> {
    const name = encodeTuple(range.prefix as Tuple)
    const scan = async (): Promise<Fact[]> =>
      (await this.#reader.scan({ ...range, limit }).toArray()).map(({ key }) => factAt(key))
    const facts = this.#scans.get(name) ?? scan()
    this.#scans.set(name, facts)
    return facts
  }

  async #values(x: string, relation: string): Promise<RelationFact[]> {
    const own = this.#own.get(x)?.filter(fact => 'relation' in fact && fact.relation === relation)
    return (own ?? (await this.#scan(ranges.related(x, relation)))) as RelationFact[]
  }

  /** The fact that puts `x` in the check's category, if there is one. */
  async #membership({ members }: CategoryCheck, x: string): Promise<CategoryFact | undefined> {
    const facts = this.#own.get(x) ?? (await this.#scan(ranges.categoriesOf(x), Infinity))
    return facts.find(
      (fact): fact is CategoryFact => fact.type === 'category' && members.includes(fact.category)
    )
  }

  async #added(check: Check, fact: RelationFact): Promise<Violation | undefined> {
    const broken = (why: string): Violation =>
      new Violation(check, fact, `has ${shown(fact)}${why}`)
    switch (check.rule) {
      case 'type':
        return targetTypeOf(fact) === check.type ? undefined : broken(`, not of type ${check.type}`)
      case 'to': {
        const isIn = fact.type === 'object' && (await this.#membership(check, fact.y)) !== undefined
        return isIn ? undefined : broken(`, which is not in ${JSON.stringify(check.category)}`)
      }
      case 'single': {
        const values = await this.#values(fact.x, fact.relation)
        const other = values.length > 1 && values.find(each => nameOf(each) !== nameOf(fact))
        return other ? broken(`, and also ${shown(other)}`) : undefined
      }
      case 'unique': {
        // Of two that this write adds, the later is to blame.
        const place = (each: Fact): number => this.#places.get(nameOf(each)) ?? -1
        const holders = await this.#scan(ranges.holdersOf(fact))
        const other = holders.find(each => each.x !== fact.x && place(each) < place(fact))
        return other && broken(`, which object ${other.x} has too`)
      }
      case 'requiredFor':
        return undefined
    }
  }

  async #required(check: CategoryCheck, x: string): Promise<Violation | undefined> {
    const [member, values] = await Promise.all([
      this.#membership(check, x),
      this.#values(x, check.relation)
    ])
    if (member === undefined || values.length > 0) return undefined
    return new Violation(check, member, `is in ${JSON.stringify(check.category)} and has no value`)
  }

  async #pointedAt(check: CategoryCheck, y: string): Promise<Violation | undefined> {
    const [member, referrers] = await Promise.all([
      this.#membership(check, y),
      this.#scan(ranges.referrers(y, check.relation))
    ])
    if (member !== undefined || referrers.length === 0) return undefined
    return this.#added(check, referrers[0] as RelationFact)
  }
}

/** An ordinary write has few enough looks to make them all in one round trip. */
export async function firstViolation(
  reader: KeyReader,
  checks: Check[],
  changes: Changes
): Promise<Violation | undefined> {
  if (checks.length === 0) return undefined
  const looks = [...new Inspection(reader, checks, changes).looks()]
  for (let at = 0; at < looks.length; at += LOOKS_AT_ONCE) {
    const some = looks.slice(at, at + LOOKS_AT_ONCE)
    await pace(some.length * FACT_WORK)
    const violation = (await Promise.all(some.map(look => look()))).find(Boolean)
    if (violation !== undefined) return violation
  }
  return undefined
}
