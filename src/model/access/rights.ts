import { RangemeshError } from '../../errors.js'
import { type Bytes, toText } from '../keys/bytes.js'
import { EVERYTHING, type Range, withPrefix } from '../keys/range.js'
import {
  blobRanges,
  FACTS_SPACES,
  isReserved,
  locksPrefixOf,
  PLAIN_PREFIX,
  prefixOf,
  TABLES_SPACE
} from '../keys/spaces.js'
import { isTuple } from '../keys/tuple.js'
import type { Grant, Level, StoredRule } from '../layout/access.js'
import { derived } from '../layout/derived.js'
import { KeySet, type Pattern, patternOf } from './key-set.js'

/** What one rule comes to, in stored keys. */
interface Scope {
  access: Level
  ranges: Range[]
  patterns?: Pattern[]
  isOfTuples?: boolean
}

// Without its last byte, a prefix takes in every space whose name goes on from there.
const TABLES = [prefixOf(TABLES_SPACE), prefixOf(`${TABLES_SPACE}/`).slice(0, -1)].map(withPrefix)

const spacePrefixOf = (name: string | null): Bytes =>
  name === null ? PLAIN_PREFIX : prefixOf(name)

function scopeOf({ of, name, access, prefix }: StoredRule): Scope {
  if (of === 'tables') return { access, ranges: TABLES }
  if (of === 'facts') return { access, ranges: [withPrefix(prefixOf(FACTS_SPACES + name))] }
  const start = prefix?.parts.join('') ?? ''
  if (of === 'blobs') return { access, ranges: blobRanges(name ?? '', toText(start)) }
  const space = spacePrefixOf(name)
  if (prefix?.keys === 'tuple') {
    const scope = { access, ranges: [], isOfTuples: true }
    return prefix.parts.includes(null)
      ? { ...scope, patterns: [patternOf([space, ...prefix.parts])] }
      : { ...scope, ranges: [withPrefix(space + start)] }
  }
  // A stored grant may have a reserved name among its spaces. That gives it none of those keys.
  const keys = name !== null && isReserved(name) ? [] : [space + start]
  // A NUL ends the name of a lock, so a prefix with one would reach that of a shorter name.
  const locks = start.includes('\x00') ? [] : [locksPrefixOf(space) + start]
  return { access, ranges: [...keys, ...locks].map(withPrefix) }
}

function scopesOf({ rules = [], access, spaces, facts, tables }: Grant): Scope[] {
  if (spaces === null) return [{ access, ranges: [EVERYTHING] }]
  const whole = (of: StoredRule['of'], name: string | null): StoredRule => ({ of, name, access })
  return [
    ...rules,
    ...spaces.map(name => whole('space', name)),
    ...facts.map(name => whole('facts', name)),
    ...(tables ? [whole('tables', null)] : [])
  ].map(scopeOf)
}

function keysOf(scopes: Scope[]): KeySet {
  return new KeySet(
    scopes.flatMap(({ ranges }) => ranges),
    scopes.flatMap(({ patterns = [] }) => patterns)
  )
}

function withoutSpace(key: Bytes): Bytes {
  return key.slice(key.startsWith(PLAIN_PREFIX) ? 1 : key.indexOf('\x00') + 1)
}

/** What a grant comes to, in stored keys. Whatever its bearer may write, it may read. */
export class Rights {
  readonly grant: Grant
  readonly #keys: Record<Level, KeySet>
  /** Those that it may write even if they are no tuples. */
  readonly #anyBytes: KeySet
  readonly #lowest: Bytes

  constructor(grant: Grant) {
    const scopes = scopesOf(grant)
    const writing = scopes.filter(({ access }) => access === 'write')
    // Guests are sent this, and must not be able to sign in the mesh's name.
    this.grant = { ...grant }
    delete this.grant.origin
    this.#keys = { read: keysOf(scopes), write: keysOf(writing) }
    this.#anyBytes = keysOf(writing.filter(({ isOfTuples }) => isOfTuples !== true))
    this.#lowest = this.#keys.read.nextFrom('') ?? ''
  }

  get mayWrite(): boolean {
    return this.grant.access === 'write'
  }

  get coversAll(): boolean {
    return this.grant.spaces === null
  }

  get revision(): number {
    return this.grant.revision ?? 0
  }

  has(key: Bytes, access: Level = 'read'): boolean {
    if (access === 'read') return this.#keys.read.has(key)
    // One key that is no tuple would fail every reader's scan.
    return this.#anyBytes.has(key) || (this.#keys.write.has(key) && isTuple(withoutSpace(key)))
  }

  covers(range: Range, access: Level = 'read'): boolean {
    return this.#keys[access].covers(range)
  }

  /** Why its bearer may not read, or write, the key. */
  refusalOf(key: Bytes, access: Level): RangemeshError | undefined {
    return this.has(key, access) ? undefined : this.outside(access, 'this key')
  }

  readOnly(): RangemeshError {
    return this.forbidden('may only read')
  }

  limited(): RangemeshError {
    return this.forbidden('is limited, and this takes a full one')
  }

  /** It follows from the grant alone, and so tells nothing of which keys exist. */
  outside(access: Level, what: string): RangemeshError {
    if (access === 'write' && !this.mayWrite) return this.readOnly()
    if (this.grant.rules === undefined) return this.forbidden('does not cover this space')
    return this.forbidden(`has no rule by which it may ${access} ${what}`)
  }

  forbidden(why: string): RangemeshError {
    const invite = `The invite ${JSON.stringify(this.grant.name)}`
    return new RangemeshError('FORBIDDEN', `${invite} ${why}. Ask for one that allows more.`)
  }

  /**
   * Bounds are keys, so a guest may see only those that it may read. Each other bound moves on to
   * where its keys go on, and a range that has none of them is left out. Ranges that covered all
   * keys once still do, and each key of the guest's is in the same one as before.
   */
  blur<T extends Range>(all: readonly T[]): T[] {
    return all.flatMap(range => {
      const low = this.#blurBound(range.low)
      const high = range.high === null ? null : this.#blurBound(range.high)
      return low === null || low === high ? [] : { ...range, low, high }
    })
  }

  #blurBound(bound: Bytes): Bytes | null {
    return bound <= this.#lowest ? '' : this.#keys.read.nextFrom(bound)
  }
}

export const rightsOf = derived((grant: Grant) => new Rights(grant))
