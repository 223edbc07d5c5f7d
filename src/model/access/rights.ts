import { RangemeshError } from '../../errors.js'
import type { Bytes } from '../keys/bytes.js'
import { RangeSet } from '../keys/range-set.js'
import { covers, EVERYTHING, indexAt, isEmpty, type Range, withPrefix } from '../keys/range.js'
import {
  FACTS_SPACES,
  isReserved,
  locksPrefixOf,
  PLAIN_PREFIX,
  prefixOf,
  TABLES_SPACE
} from '../keys/spaces.js'
import type { Grant } from '../layout/access.js'
import { derived } from '../layout/derived.js'

function rangesOf({ spaces, facts, tables }: Grant): Range[] {
  if (spaces === null) return [EVERYTHING]
  const ofSpace = (name: string | null): Bytes => (name === null ? PLAIN_PREFIX : prefixOf(name))
  // A stored grant may have a reserved name among its spaces. That gives it none of those keys.
  const own = spaces.filter(name => name === null || !isReserved(name)).map(ofSpace)
  const locks = spaces.map(ofSpace).map(locksPrefixOf)
  const ofFacts = facts.map(name => prefixOf(FACTS_SPACES + name))
  // Without its last byte, a prefix takes in every space whose name goes on from there.
  const ofTables = [prefixOf(TABLES_SPACE), prefixOf(`${TABLES_SPACE}/`).slice(0, -1)]
  return [...own, ...locks, ...ofFacts, ...(tables ? ofTables : [])].map(withPrefix)
}

/** What a grant comes to, in stored keys. */
export class Rights {
  readonly grant: Grant
  readonly #keys: RangeSet

  constructor(grant: Grant) {
    this.grant = grant
    this.#keys = new RangeSet(rangesOf(grant))
  }

  get mayWrite(): boolean {
    return this.grant.access === 'write'
  }

  get coversAll(): boolean {
    return this.grant.spaces === null
  }

  has(key: Bytes): boolean {
    return this.#keys.has(key)
  }

  covers(range: Range): boolean {
    const { ranges } = this.#keys
    const at = indexAt(ranges, range.low)
    return at >= 0 && !isEmpty(range) && covers(ranges[at], range)
  }

  /** Why its bearer may not read, or write, the key. */
  refusalOf(key: Bytes, access: Grant['access']): RangemeshError | undefined {
    if (access === 'write' && !this.mayWrite) return this.readOnly()
    return this.has(key) ? undefined : this.outside()
  }

  readOnly(): RangemeshError {
    return this.forbidden('may only read')
  }

  limited(): RangemeshError {
    return this.forbidden('is limited, and this takes a full one')
  }

  outside(): RangemeshError {
    return this.forbidden('does not cover this space')
  }

  forbidden(why: string): RangemeshError {
    const invite = `The invite ${JSON.stringify(this.grant.name)}`
    return new RangemeshError('FORBIDDEN', `${invite} ${why}. Ask for one that allows more.`)
  }

  /**
   * Bounds are keys, so a guest may see only those in its spaces. Each other bound moves on to
   * where its next space starts, and a range that has none of its keys is left out. Ranges that
   * covered all keys once still do, and each key of the guest's is in the same one as before.
   */
  blur<T extends Range>(all: readonly T[]): T[] {
    return all.flatMap(range => {
      const low = this.#blurBound(range.low)
      const high = range.high === null ? null : this.#blurBound(range.high)
      return low === null || low === high ? [] : { ...range, low, high }
    })
  }

  #blurBound(bound: Bytes): Bytes | null {
    const { ranges } = this.#keys
    if (bound <= ranges[0].low) return ''
    return this.has(bound) ? bound : (ranges.at(indexAt(ranges, bound) + 1)?.low ?? null)
  }
}

export const rightsOf = derived((grant: Grant) => new Rights(grant))
