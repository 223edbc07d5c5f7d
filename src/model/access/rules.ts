// Rules as users give and get them, and as a grant stores them.
import type { Rule, TupleElement } from '../../api.js'
import { isRecord, isUint8Array } from '../../built-ins.js'
import { hasCode, invalid } from '../../errors.js'
import { MAX_KEY_BYTES, MAX_RULES, MAX_RULES_BYTES } from '../../limits.js'
import { fromArray, fromText, toArray, toText } from '../keys/bytes.js'
import { kindOf } from '../keys/encodings.js'
import { blobsSpace, FACTS_SPACES, prefixOf, userPrefixOf } from '../keys/spaces.js'
import { decodeTuple, encodeTuple } from '../keys/tuple.js'
import type { StoredRule } from '../layout/access.js'

type Prefix = NonNullable<StoredRule['prefix']>

const SUBJECTS = ['space', 'blobs', 'facts', 'tables'] as const
const FIELDS: string[] = [...SUBJECTS, 'prefix', 'access']

/** An error says where in the rules its cause is. */
function at<T>(place: string, check: () => T): T {
  try {
    return check()
  } catch (error) {
    throw hasCode(error, 'INVALID_ARGUMENT') ? invalid(`${place}: ${error.message}`) : error
  }
}

export function checkFactsName(name: unknown): string {
  if (typeof name !== 'string' || name === '') throw invalid('A database of facts needs a name.')
  prefixOf(FACTS_SPACES + name)
  return name
}

function subjectOf(rule: unknown): StoredRule['of'] {
  if (!isRecord(rule)) {
    throw invalid(`A rule is an object such as { space, prefix, access }, not ${kindOf(rule)}.`)
  }
  const unknown = Object.keys(rule).find(field => !FIELDS.includes(field))
  if (unknown !== undefined) {
    throw invalid(`A rule has no field "${unknown}". Its fields are ${FIELDS.join(', ')}.`)
  }
  const subjects = SUBJECTS.filter(subject => subject in rule)
  if (subjects.length === 1) return subjects[0]
  throw invalid(`A rule names exactly one of ${SUBJECTS.join(', ')}. The plain space is null.`)
}

function checkName(of: StoredRule['of'], name: unknown): string | null {
  if (of === 'facts') return checkFactsName(name)
  if (of === 'tables') {
    if (name === true) return null
    throw invalid('It must be true, which stands for all tables.')
  }
  if (of === 'blobs') blobsSpace(name)
  else if (name !== null) userPrefixOf(name as string)
  return name as string | null
}

function checkPrefix(of: StoredRule['of'], prefix: unknown, place: string): Prefix {
  const refuse = (why: string): Error => invalid(`${place}: ${why}`)
  if (of === 'facts' || of === 'tables') throw refuse(`A rule for ${of} has no prefix.`)
  if (typeof prefix === 'string') {
    return { keys: 'utf8', parts: [at(place, () => fromText(prefix))] }
  }
  if (of === 'blobs') throw refuse(`The prefix of blobs is a string, not ${kindOf(prefix)}.`)
  if (isUint8Array(prefix)) return { keys: 'bytes', parts: [fromArray(prefix)] }
  if (!Array.isArray(prefix)) {
    throw refuse(`A prefix is a string, an array or bytes, not ${kindOf(prefix)}.`)
  }
  const parts = Array.from(prefix as Array<TupleElement | null>, (element, i) =>
    element === null ? null : at(`${place}[${i}]`, () => encodeTuple([element]))
  )
  return { keys: 'tuple', parts }
}

function checkRule(given: unknown, place: string): StoredRule {
  const of = at(place, () => subjectOf(given))
  const rule = given as Record<string, unknown>
  const name = at(`${place}.${of}`, () => checkName(of, rule[of]))
  const { access } = rule
  if (access !== 'read' && access !== 'write') {
    throw invalid(`${place}.access: It must be 'read' or 'write'.`)
  }
  // A prefix that came out undefined is refused, and does not open the whole space.
  if (!('prefix' in rule)) return { of, name, access }
  const prefix = checkPrefix(of, rule.prefix, `${place}.prefix`)
  if (prefix.parts.reduce((sum, part) => sum + (part?.length ?? 1), 0) > MAX_KEY_BYTES) {
    throw invalid(`${place}.prefix: It is longer than any key, which has ${MAX_KEY_BYTES} bytes.`)
  }
  return { of, name, access, prefix }
}

export function checkRules(rules: unknown): StoredRule[] {
  if (!Array.isArray(rules)) throw invalid(`rules must be a list, not ${kindOf(rules)}.`)
  if (rules.length > MAX_RULES) {
    throw invalid(`An invite may have ${MAX_RULES} rules, not ${rules.length}.`)
  }
  const checked = Array.from(rules, (rule, i) => checkRule(rule, `rules[${i}]`))
  const bytes = checked
    .flatMap(({ name, prefix }) => [name, ...(prefix?.parts ?? [])])
    .map(part => part ?? ' ')
    .join('').length
  if (bytes <= MAX_RULES_BYTES) return checked
  throw invalid(`The names and prefixes in rules may take ${MAX_RULES_BYTES} bytes, not ${bytes}.`)
}

function prefixAsGiven({ keys, parts }: Prefix): Rule['prefix'] {
  if (keys === 'tuple') return parts.map(part => (part === null ? null : decodeTuple(part)[0]))
  return (keys === 'utf8' ? toText : toArray)(parts.join(''))
}

export function ruleAsGiven({ of, name, access, prefix }: StoredRule): Rule {
  const subject = { [of]: of === 'tables' ? true : name }
  return { ...subject, ...(prefix && { prefix: prefixAsGiven(prefix) }), access }
}
