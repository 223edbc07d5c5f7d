import * as v from 'valibot'
import type { InviteInfo, InviteOptions } from '../../api.js'
import { invalid, messageOf } from '../../errors.js'
import {
  DEFAULT_BYTES_PER_HOUR,
  MAX_GRANT_NAME_CHARS,
  MAX_GRANT_SPACES,
  MAX_TTL_MS
} from '../../limits.js'
import { Rights } from '../../model/access/rights.js'
import { checkFactsName, checkRules, ruleAsGiven } from '../../model/access/rules.js'
import { kindOf } from '../../model/keys/encodings.js'
import { userPrefixOf } from '../../model/keys/spaces.js'
import { type Grant, GrantShape, type StoredRule } from '../../model/layout/access.js'
import { checkNames } from './arguments.js'

type Changes = Omit<InviteOptions, 'name'>
type Scope = Pick<Grant, 'access' | 'spaces' | 'tables' | 'facts' | 'rules'>
/** What is given of a grant. Its scope is replaced whole. */
type Terms = Partial<Pick<Grant, 'expiresAt' | 'bytesPerHour'>> & { scope?: Scope }

const WITHOUT_RULES = ['access', 'spaces', 'tables', 'facts'] as const
const CHANGES = ['rules', ...WITHOUT_RULES, 'expiresInMs', 'bytesPerHour']

export function checkInviteName(name: unknown): string {
  const isFit = typeof name === 'string' && name.trim() !== '' && !/\p{Surrogate}/u.test(name)
  if (isFit && name.length <= MAX_GRANT_NAME_CHARS) return name
  throw invalid(`The name of an invite is a text of 1 to ${MAX_GRANT_NAME_CHARS} characters.`)
}

function listOf<T>(list: readonly T[] | undefined, option: string): T[] {
  if (list === undefined || Array.isArray(list)) return [...new Set<T>(list)]
  throw invalid(`${option} must be a list of names, not ${kindOf(list)}.`)
}

function spacesOf(options: Changes): Pick<Grant, 'spaces' | 'tables' | 'facts'> {
  const { tables = false } = options
  if (typeof tables !== 'boolean') throw invalid(`tables must be true or false.`)
  const spaces = listOf(options.spaces, 'spaces')
  const facts = listOf(options.facts, 'facts')
  for (const space of spaces) if (space !== null) userPrefixOf(space)
  for (const name of facts) checkFactsName(name)
  const count = spaces.length + facts.length
  if (count > MAX_GRANT_SPACES) {
    throw invalid(`An invite may name ${MAX_GRANT_SPACES} spaces and databases, not ${count}.`)
  }
  if (count > 0 || tables) return { spaces, tables, facts }
  // A list that came out empty must not open everything.
  if ((options.spaces ?? options.facts ?? options.tables) !== undefined) {
    throw invalid('This invite would cover nothing. Name a space, or name none for all of them.')
  }
  return { spaces: null, tables, facts }
}

function scopeOf(options: Changes): Scope | undefined {
  const other = WITHOUT_RULES.find(name => options[name] !== undefined)
  if (options.rules !== undefined) {
    if (other !== undefined) throw invalid(`rules stands in place of ${other}. Give only one.`)
    const rules = checkRules(options.rules)
    const access = rules.some(rule => rule.access === 'write') ? 'write' : 'read'
    return { access, spaces: [], tables: false, facts: [], rules }
  }
  if (other === undefined) return undefined
  const { access } = options
  if (access !== 'read' && access !== 'write') throw invalid("access must be 'read' or 'write'.")
  return { access, ...spacesOf(options) }
}

function termsOf(options: Changes, names: string[], wallMs: number): Terms {
  checkNames(options, names)
  const { expiresInMs: ms, bytesPerHour: bytes } = options
  const terms: Terms = { scope: scopeOf(options) }
  if (ms !== undefined) {
    if (ms !== Infinity && !(typeof ms === 'number' && ms > 0 && ms <= MAX_TTL_MS)) {
      throw invalid('expiresInMs must be a number of milliseconds above 0, and at most 100 years.')
    }
    terms.expiresAt = ms === Infinity ? null : Math.ceil(wallMs + ms)
  }
  if (bytes !== undefined) {
    if (bytes !== Infinity && !(Number.isSafeInteger(bytes) && bytes > 0)) {
      throw invalid('bytesPerHour must be a whole number above 0, or Infinity for no limit.')
    }
    terms.bytesPerHour = bytes === Infinity ? null : bytes
  }
  return terms
}

export function grantFor(options: InviteOptions, id: string, wallMs: number): Grant {
  const { scope, ...rest } = termsOf(options, ['name', ...CHANGES], wallMs)
  if (scope === undefined) throw invalid("An invite needs rules, or access: 'read' or 'write'.")
  if (scope.rules?.length === 0) throw invalid('This invite would cover nothing. Give it a rule.')
  const name = checkInviteName(options.name)
  return { id, name, ...scope, expiresAt: null, bytesPerHour: DEFAULT_BYTES_PER_HOUR, ...rest }
}

/** Checks `changes`, and returns the function that applies them. */
export function changeFor(changes: Changes, wallMs: number): (grant: Grant) => Grant {
  const { scope, ...rest } = termsOf(changes, CHANGES, wallMs)
  if (scope === undefined && Object.keys(rest).length === 0) {
    throw invalid('Say what to change: rules, expiresInMs or bytesPerHour.')
  }
  return grant => {
    // One from before there were quotas gets the default when it first may write.
    const quota = grant.access === 'read' && { bytesPerHour: DEFAULT_BYTES_PER_HOUR }
    const changed = { ...quota, ...grant, ...scope, ...rest }
    if (scope?.spaces === null) {
      // At creation, access alone means every space. Here it must not widen the invite.
      if (grant.rules !== undefined) throw invalid('This invite has rules. Give rules, not access.')
      return { ...changed, spaces: grant.spaces, tables: grant.tables, facts: grant.facts }
    }
    if (scope !== undefined && scope.rules === undefined) delete changed.rules
    return changed
  }
}

/** For one that was stored elsewhere. No peer may be given a grant that it cannot work out. */
export function checkGrant(given: unknown, what: string): Grant {
  try {
    const grant = v.parse(GrantShape, given)
    checkInviteName(grant.name)
    checkRules(grant.rules?.map(ruleAsGiven) ?? [])
    return { ...grant, ...new Rights(grant).grant }
  } catch (error) {
    throw invalid(`${what} is malformed: ${messageOf(error)}`)
  }
}

function namesIn(rules: StoredRule[], of: StoredRule['of']): Array<string | null> {
  return [...new Set(rules.filter(rule => rule.of === of).map(({ name }) => name))]
}

export function infoOf(grant: Grant, usedBytes: number): InviteInfo {
  const { name, access, rules, expiresAt, bytesPerHour = null } = grant
  const spaces = rules ? namesIn(rules, 'space') : grant.spaces
  const tables = rules ? namesIn(rules, 'tables').length > 0 : grant.tables
  const facts = rules ? namesIn(rules, 'facts').map(String) : grant.facts
  return {
    name,
    access,
    spaces: spaces && [...spaces],
    ...(tables && { tables }),
    ...(facts.length > 0 && { facts: [...facts] }),
    ...(rules && { rules: rules.map(ruleAsGiven) }),
    expiresAt,
    ...(access === 'write' && { bytesPerHour, usedBytes })
  }
}
