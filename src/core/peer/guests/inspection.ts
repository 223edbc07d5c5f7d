import { invalid, RangemeshError } from '../../../errors.js'
import {
  MAX_KEY_BYTES,
  MAX_LOCK_NAME_BYTES,
  MAX_PATIENCE_MS,
  MAX_SPACE_NAME_BYTES,
  MAX_TTL_MS,
  MAX_VALUE_BYTES
} from '../../../limits.js'
import {
  grantPrefixIn,
  type Guest,
  MAX_GUEST_NAME_CHARS,
  prefixOfGrant,
  prefixOfGuest
} from '../../../model/access/guest-names.js'
import type { Rights } from '../../../model/access/rights.js'
import { type Bytes, fromText } from '../../../model/keys/bytes.js'
import { countKeys, unpackKeys, unpackValues } from '../../../model/keys/packed.js'
import { isEmpty, type Range } from '../../../model/keys/range.js'
import { NAMED_SPACES, PLAIN_PREFIX, prefixOf, spaceOf } from '../../../model/keys/spaces.js'
import { digitsOf, isTimed, KEPT_TIME, timeOf, withoutTime } from '../../../model/keys/timed.js'
import type { Level } from '../../../model/layout/access.js'
import type { Ticket } from '../../../model/protocol/batch.js'
import type { Txn } from '../../../model/protocol/client-messages.js'

/** Above the longest key, with its space, or that of a lock. */
const MAX_BOUND_BYTES = MAX_KEY_BYTES + MAX_LOCK_NAME_BYTES + 2 * MAX_SPACE_NAME_BYTES
/** Far above any rank that an owner gives out, and low enough to go on counting from. */
const LAST_RANK = 2 ** 48
const NOT_A_BYTE = /[\u0100-\uffff]/

function tooLarge(what: string, most: number): RangemeshError {
  return new RangemeshError('TOO_LARGE', `A request may have at most ${most} ${what}.`)
}

function checkBytes(bytes: Bytes, most: number, what: string): void {
  if (bytes.length > most) throw tooLarge(`bytes in a ${what}`, most)
  if (NOT_A_BYTE.test(bytes)) throw invalid(`A ${what} must be made of bytes.`)
}

/** The length of the prefix of the key's space, or 0 if it has none that a client could make. */
function spaceBytesIn(key: Bytes): number {
  if (key.startsWith(PLAIN_PREFIX)) return 1
  const end = key.startsWith(NAMED_SPACES.low) ? key.indexOf('\x00') : -1
  if (end < 2 || end > MAX_SPACE_NAME_BYTES + 1) return 0
  const name = spaceOf(key)
  return fromText(name).length === end - 1 && key.startsWith(prefixOf(name)) ? end + 1 : 0
}

/**
 * The checks on the parts of one guest's request. Our own client makes most of them too, but a
 * guest may run any. Each throws the error that the guest is to get.
 */
export class Inspection {
  readonly #rights: Rights
  readonly #guest: Guest

  constructor(rights: Rights, guest: Guest) {
    this.#rights = rights
    this.#guest = guest
  }

  count(count: number, least: number, most: number, what: string): void {
    if (count > most) throw tooLarge(what, most)
    if (count < least) throw invalid(`The request has no ${what}.`)
  }

  key(key: Bytes, access: Level): void {
    // First, since matching a key takes time with its length.
    checkBytes(key, MAX_BOUND_BYTES, 'key')
    const refusal = this.#rights.refusalOf(key, access)
    if (refusal !== undefined) throw refusal
  }

  keys(packed: string, access: Level, least: number, most: number): Bytes[] {
    this.count(countKeys(packed), least, most, 'keys')
    const keys = unpackKeys(packed)
    for (const key of keys) this.key(key, access)
    return keys
  }

  bounds({ low, high }: Range): void {
    for (const bound of [low, high ?? '']) checkBytes(bound, MAX_BOUND_BYTES, 'bound')
    if (isEmpty({ low, high })) throw invalid('A range must not be empty.')
  }

  range(range: Range, access: Level = 'read'): void {
    this.bounds(range)
    if (!this.#rights.covers(range, access)) {
      throw this.#rights.outside(access, 'every key within these bounds')
    }
  }

  ranges(ranges: readonly Range[], least: number, most: number): void {
    this.count(ranges.length, least, most, 'ranges')
    for (const range of ranges) this.range(range)
  }

  /** Those of `ranges` in which it may write every key, of which there must be one. */
  writable(ranges: readonly Range[]): Range[] {
    const own = ranges.filter(range => this.#rights.covers(range, 'write'))
    if (own.length === 0) throw this.#rights.outside('write', 'these keys')
    return own
  }

  value(value: Bytes): void {
    checkBytes(withoutTime(value), MAX_VALUE_BYTES, 'value')
    if (!isTimed(value)) return
    const ttl = timeOf(value)
    const isWellFormed = ttl >= KEPT_TIME && ttl <= MAX_TTL_MS && value.startsWith(digitsOf(ttl), 1)
    if (!isWellFormed) throw invalid('A value has a malformed ttl.')
  }

  /** Gives their number. */
  writes(writes: { keys: string; values: string }, least: number, most: number): number {
    const keys = this.keys(writes.keys, 'write', least, most)
    for (const key of keys) {
      const spaceBytes = spaceBytesIn(key)
      if (spaceBytes === 0) throw invalid('A key must be in a space.')
      if (key.length - spaceBytes > MAX_KEY_BYTES) throw tooLarge('bytes in a key', MAX_KEY_BYTES)
    }
    for (const value of unpackValues(writes.values)) if (value !== null) this.value(value)
    return keys.length
  }

  /** What the peers call the thing that this guest calls `name`. */
  own(name: string): string {
    const isPlain = name.length <= MAX_GUEST_NAME_CHARS && /^[\w.-]*$/.test(name)
    if (!isPlain) throw invalid('An id is too long, or has other than letters and digits.')
    return prefixOfGuest(this.#guest) + name
  }

  ticket(ticket: Ticket): Ticket {
    return { ...ticket, session: this.own(ticket.session) }
  }

  txn({ id, caller, rank, patienceMs }: Txn): Txn {
    return {
      id: this.own(id),
      caller: this.own(caller),
      rank: Math.min(Math.max(0, rank), LAST_RANK),
      patienceMs: Math.min(Math.max(0, patienceMs), MAX_PATIENCE_MS)
    }
  }

  /** A member has named it, at random, when it took it for this grant. */
  snapshot(id: string): void {
    if (grantPrefixIn(id) !== prefixOfGrant(this.#guest.grant)) {
      throw this.#rights.forbidden('did not take this snapshot')
    }
  }
}
