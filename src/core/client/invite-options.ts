import type { InviteInfo, InviteOptions } from '../../api.js'
import { isRecord } from '../../built-ins.js'
import { invalid } from '../../errors.js'
import { MAX_GRANT_NAME_CHARS, MAX_GRANT_SPACES, MAX_TTL_MS } from '../../limits.js'
import { kindOf } from '../../model/keys/encodings.js'
import { FACTS_SPACES, prefixOf, userPrefixOf } from '../../model/keys/spaces.js'
import type { Grant } from '../../model/layout/access.js'

const NAMES = ['name', 'access', 'spaces', 'tables', 'facts', 'expiresInMs']

export function checkInviteName(name: unknown): string {
  const isFit = typeof name === 'string' && name.trim() !== '' && !/\p{Surrogate}/u.test(name)
  if (isFit && name.length <= MAX_GRANT_NAME_CHARS) return name
  throw invalid(`The name of an invite is a text of 1 to ${MAX_GRANT_NAME_CHARS} characters.`)
}

function listOf<T>(list: readonly T[] | undefined, option: string): T[] {
  if (list === undefined || Array.isArray(list)) return [...new Set<T>(list)]
  throw invalid(`${option} must be a list of names, not ${kindOf(list)}.`)
}

function scopeOf(options: InviteOptions): Pick<Grant, 'spaces' | 'tables' | 'facts'> {
  const { tables = false } = options
  if (typeof tables !== 'boolean') throw invalid(`tables must be true or false.`)
  const spaces = listOf(options.spaces, 'spaces')
  const facts = listOf(options.facts, 'facts')
  for (const space of spaces) if (space !== null) userPrefixOf(space)
  for (const name of facts) {
    if (typeof name !== 'string' || name === '') throw invalid('facts must be a list of names.')
    prefixOf(FACTS_SPACES + name)
  }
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

/** A mistyped option would otherwise widen the invite. */
export function grantFor(options: InviteOptions, id: string, wallMs: number): Grant {
  if (!isRecord(options)) {
    throw invalid(`Expected an object with ${NAMES.join(', ')}, not ${kindOf(options)}.`)
  }
  const unknown = Object.keys(options).find(name => !NAMES.includes(name))
  if (unknown !== undefined) {
    throw invalid(`There is no option "${unknown}" here. The options are ${NAMES.join(', ')}.`)
  }
  const { name, access, expiresInMs: ms } = options
  if (access !== 'read' && access !== 'write') throw invalid("access must be 'read' or 'write'.")
  if (ms !== undefined && !(typeof ms === 'number' && ms > 0 && ms <= MAX_TTL_MS)) {
    throw invalid('expiresInMs must be a number of milliseconds above 0, and at most 100 years.')
  }
  const expiresAt = ms === undefined ? null : Math.ceil(wallMs + ms)
  return { id, name: checkInviteName(name), access, ...scopeOf(options), expiresAt }
}

export function infoOf({ name, access, spaces, tables, facts, expiresAt }: Grant): InviteInfo {
  return {
    name,
    access,
    spaces: spaces && [...spaces],
    ...(tables && { tables }),
    ...(facts.length > 0 && { facts: [...facts] }),
    expiresAt
  }
}
