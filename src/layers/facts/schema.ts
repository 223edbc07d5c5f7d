// The constraints of a database, as one stored document. Every write must know of them, so beside
// the objects lie guards, which hold the document's hash. A write reads the guard nearest to its
// first object, which as a rule is at a peer that takes part in its commit anyway.
import type { CallOptions, Transaction, Tuple } from '../../api.js'
import { isRecord } from '../../built-ins.js'
import { invalid, RangemeshError } from '../../errors.js'
import { bytesOf, sha256, textOf } from '../../platform/system.js'
import type { Constraint, Rules, TypeName } from './api.js'
import { withSubcategories } from './categories.js'
import { checkName, GUARD_KEYS, type KeyReader, SCHEMA_KEY } from './keys.js'

const FORMAT = 1
const TYPE_NAMES = [
  'boolean',
  'number',
  'bigint',
  'date',
  'string',
  'bytes',
  'blob',
  'object'
] as const
const RULE_NAMES = ['type', 'single', 'unique', 'requiredFor', 'to']

/** `members` are the category and all below it. */
export interface CategoryCheck {
  relation: string
  rule: 'requiredFor' | 'to'
  category: string
  members: string[]
}
/** One rule of a constraint. */
export type Check =
  | { relation: string; rule: 'type'; type: TypeName }
  | { relation: string; rule: 'single' }
  | { relation: string; rule: 'unique' }
  | CategoryCheck

export interface Schema {
  constraints: Constraint[]
  /** What those come to. The facts meet them all. */
  checks: Check[]
  /** Checks that somebody is about to add. See trial.ts. */
  trials: Array<{ id: string; checks: Check[] }>
}

/** The hash is empty where nothing is stored. */
export interface StoredSchema extends Schema {
  hash: string
}

export const NO_SCHEMA: StoredSchema = { constraints: [], checks: [], trials: [], hash: '' }

export function hashIn(guard: Uint8Array | undefined): string {
  return guard === undefined ? '' : textOf(guard, 'hex')
}

export async function readSchema(from: KeyReader, call?: CallOptions): Promise<StoredSchema> {
  const stored = await from.get(SCHEMA_KEY, call)
  if (stored === undefined) return NO_SCHEMA
  const { format, ...schema } = JSON.parse(textOf(stored, 'utf8')) as Schema & { format: number }
  if (format === FORMAT) return { ...schema, hash: hashIn(sha256(stored)) }
  throw new RangemeshError(
    'INCOMPATIBLE',
    `The constraints of this database have format ${format}, and this rangemesh reads format ${FORMAT}. Upgrade it.`
  )
}

/** Writes nothing if nothing has changed. */
export function writeSchema(
  tx: Transaction<Tuple, Uint8Array>,
  old: StoredSchema,
  changes: Partial<Schema>
): void {
  const { constraints, checks, trials } = { ...old, ...changes }
  if (constraints.length + trials.length === 0) {
    if (old.hash !== '') for (const key of [SCHEMA_KEY, ...GUARD_KEYS]) tx.delete(key)
    return
  }
  const stored = bytesOf(JSON.stringify({ format: FORMAT, constraints, checks, trials }), 'utf8')
  const hash = sha256(stored)
  if (hashIn(hash) === old.hash) return
  tx.put(SCHEMA_KEY, stored)
  for (const key of GUARD_KEYS) tx.put(key, hash)
}

/** With only the rules that demand something. Undefined if there is none. */
export function constraintOf(relation: string, rules: Rules): Constraint | undefined {
  const subject = `The constraint on ${JSON.stringify(checkName('relation', relation))}`
  if (!isRecord(rules) || Object.keys(rules).some(name => !RULE_NAMES.includes(name))) {
    throw invalid(`${subject} must be an object with any of ${RULE_NAMES.join(', ')}.`)
  }
  const { type, single = false, unique = false, requiredFor, to } = rules
  if (type !== undefined && !TYPE_NAMES.includes(type)) {
    throw invalid(`${subject} needs one of these as its type: ${TYPE_NAMES.join(', ')}.`)
  }
  if (typeof single !== 'boolean' || typeof unique !== 'boolean') {
    throw invalid(`${subject} needs true or false for single and unique.`)
  }
  if (to !== undefined && (type ?? 'object') !== 'object') {
    throw invalid(`${subject} cannot point to a category and have the type ${type}.`)
  }
  const required = requiredFor === undefined ? [] : [requiredFor].flat()
  for (const category of required) checkName('category', category)
  const demands = Object.entries({
    type,
    single,
    unique,
    requiredFor: required.length > 1 ? required : required.at(0),
    to: to === undefined ? to : checkName('category', to)
  }).filter(([, demand]) => demand !== undefined && demand !== false)
  return demands.length === 0 ? undefined : { relation, ...Object.fromEntries(demands) }
}

export async function checksOf(from: KeyReader, constraints: Constraint[]): Promise<Check[]> {
  const named = constraints.flatMap(({ requiredFor = [], to = [] }) => [requiredFor, to].flat())
  const lookUp = async (name: string) => [name, await withSubcategories(from, name)] as const
  const below = new Map(await Promise.all([...new Set(named)].map(lookUp)))
  return constraints.flatMap(({ relation, type, single, unique, requiredFor = [], to }) => {
    const checks: Check[] = []
    const onCategory = (rule: CategoryCheck['rule'], category: string): void => {
      checks.push({ relation, rule, category, members: [...(below.get(category) ?? [])] })
    }
    if (type !== undefined) checks.push({ relation, rule: 'type', type })
    if (to !== undefined) onCategory('to', to)
    if (single === true) checks.push({ relation, rule: 'single' })
    if (unique === true) checks.push({ relation, rule: 'unique' })
    for (const category of [requiredFor].flat()) onCategory('requiredFor', category)
    return checks
  })
}

/** What is left to show of `wanted`, for facts that are known to meet `known`. */
export function beyond(wanted: Check[], known: Check[]): Check[] {
  return wanted.flatMap(check => {
    const alike = known.filter(each => each.relation === check.relation && each.rule === check.rule)
    if (check.rule !== 'requiredFor' && check.rule !== 'to') {
      return alike.some(each => JSON.stringify(each) === JSON.stringify(check)) ? [] : check
    }
    const lists = (alike as CategoryCheck[]).map(each => each.members)
    if (check.rule === 'to') {
      return lists.some(list => list.every(name => check.members.includes(name))) ? [] : check
    }
    const members = check.members.filter(name => !lists.some(list => list.includes(name)))
    return members.length === 0 ? [] : { ...check, members }
  })
}

/** Finds the checks that a fact concerns. */
export class CheckIndex {
  readonly #byRelation = new Map<string, Check[]>()
  readonly #byCategory = new Map<string, CategoryCheck[]>()

  constructor(checks: Check[]) {
    for (const check of checks) {
      this.#byRelation.set(check.relation, [...this.on(check.relation), check])
      if (!('members' in check)) continue
      for (const name of check.members) this.#byCategory.set(name, [...this.naming(name), check])
    }
  }

  on(relation: string): Check[] {
    return this.#byRelation.get(relation) ?? []
  }

  naming(category: string): CategoryCheck[] {
    return this.#byCategory.get(category) ?? []
  }
}
