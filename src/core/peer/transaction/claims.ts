import { CLAIM_MS, ITEM_BYTES } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { RangeSet } from '../../../model/keys/range-set.js'
import { bytesOfBounds, only, type Range } from '../../../model/keys/range.js'
import type { Txn } from '../../../model/protocol/client-messages.js'
import type { Keeper } from '../../runtime/accounts.js'
import type { Clock } from '../../runtime/clock.js'
import { Signal } from '../../runtime/signal.js'

/** Every write looks through the claims, so their ranges cost more than their memory. */
const RANGE_BYTES = ITEM_BYTES / 4

/** A place in the queue: the lower `rank` comes first, and `caller` breaks ties. */
type Place = Pick<Txn, 'caller' | 'rank'>

/** What one transaction wants of the span that starts at `low`. It lapses at `until`. */
export interface Claim extends Place {
  low: Bytes
  ranges: RangeSet
  until: number
  /** What it is charged for. */
  bytes: number
  /** When it came to be first in line, by the count of `Claims.grantedCount`. */
  grantedAt: number | undefined
  /** Fires when it is gone, or has a new place. */
  changed: Signal
}

function isBefore(a: Place, b: Place): boolean {
  return a.rank < b.rank || (a.rank === b.rank && a.caller < b.caller)
}

/**
 * The queue of the transactions that keep clashing, in which the first gets through. Each waits
 * only for the nearest one before it, so a release wakes one, however many wait. Safety never rests
 * on a claim, so claims are in memory only, and are neither replicated nor handed over.
 */
export class Claims {
  /** How many claims have come to be first. A plain write waits only for those before it came. */
  grantedCount = 0
  readonly #clock: Clock
  readonly #keeper: Keeper
  /** In order of place. A caller has at most one claim for each span. */
  #queue: Claim[] = []
  /** The claims of `#queue` that have a `grantedAt`. */
  readonly #granted = new Set<Claim>()
  /** No claim has had a higher `rank`. */
  #lastRank = 0

  constructor(clock: Clock, keeper: Keeper) {
    this.#keeper = keeper
    this.#clock = clock
  }

  /** A place behind every transaction that has been here. */
  nextRank(): number {
    return ++this.#lastRank
  }

  /**
   * Holds later writers off `ranges` from now on, in place of what the caller had claimed in that
   * span. Undefined if its account has no room for that.
   */
  claim({ caller, rank }: Place, low: Bytes, ranges: readonly Range[]): Claim | undefined {
    const old = this.#queue.find(claim => claim.caller === caller && claim.low === low)
    const bytes = ranges.reduce(
      (sum, range) => sum + RANGE_BYTES + bytesOfBounds(range),
      ITEM_BYTES
    )
    const growth = bytes - (old?.bytes ?? 0)
    if (growth > 0 && !this.#keeper.fits(caller, growth)) return undefined
    this.#keeper.charge(caller, growth)
    const claim = old ?? {
      caller,
      rank,
      low,
      grantedAt: undefined,
      changed: new Signal(this.#clock)
    }
    const renewed = Object.assign(claim, {
      bytes,
      ranges: new RangeSet(ranges),
      until: this.#clock.now() + CLAIM_MS
    })
    this.#lastRank = Math.max(this.#lastRank, rank)
    if (old?.rank === rank) return renewed
    if (old !== undefined) this.#queue.splice(this.#queue.indexOf(old), 1)
    renewed.rank = rank
    this.#queue.splice(this.#queue.findLastIndex(other => isBefore(other, renewed)) + 1, 0, renewed)
    renewed.changed.fire()
    return renewed
  }

  /** The nearest claim before this one that wants any of its keys. */
  blockerOf(claim: Claim): Claim | undefined {
    for (let at = this.#queue.indexOf(claim) - 1; at >= 0; at--) {
      const other = this.#queue[at]
      if (this.#isRival(other, claim.caller) && other.ranges.meets(claim.ranges)) return other
    }
    return undefined
  }

  grant(claim: Claim): void {
    if (claim.grantedAt !== undefined || !this.#queue.includes(claim)) return
    claim.grantedAt = this.grantedCount++
    this.#granted.add(claim)
  }

  release(caller: string): void {
    this.#drop(claim => claim.caller === caller)
  }

  releaseAllOf(prefix: string): void {
    this.#drop(claim => claim.caller.startsWith(prefix))
  }

  expire(): void {
    const now = this.#clock.now()
    this.#drop(claim => claim.until <= now)
  }

  #drop(isDropped: (claim: Claim) => boolean): void {
    const dropped = this.#queue.filter(isDropped)
    if (dropped.length === 0) return
    this.#queue = this.#queue.filter(claim => !isDropped(claim))
    for (const claim of dropped) {
      this.#granted.delete(claim)
      this.#keeper.charge(claim.caller, -claim.bytes)
      claim.changed.fire()
    }
  }

  #isRival(claim: Claim, caller: string): boolean {
    return claim.caller !== caller && claim.until > this.#clock.now()
  }

  /**
   * One of `keys` that a transaction before `caller` wants. A caller with no claim here comes last.
   */
  wantedBefore(caller: string, keys: readonly Bytes[]): Bytes | undefined {
    if (this.#queue.length === 0) return undefined
    const wanted = new RangeSet(keys.map(only))
    const first = this.#queue.find(claim => {
      return claim.caller === caller || (this.#isRival(claim, caller) && claim.ranges.meets(wanted))
    })
    return first?.caller === caller ? undefined : keys.find(key => first?.ranges.has(key))
  }

  /** Those of `keys` that one of the first `grantedCount` claims to be granted still holds. */
  claimed(keys: readonly Bytes[], grantedCount = Infinity): Bytes[] {
    if (this.#granted.size === 0) return []
    const wanted = new RangeSet(keys.map(only))
    const claims = [...this.#granted].filter(claim => {
      const isEarlier = (claim.grantedAt ?? Infinity) < grantedCount
      return isEarlier && this.#isRival(claim, '') && claim.ranges.meets(wanted)
    })
    const claimed = new RangeSet(claims.flatMap(claim => claim.ranges.ranges))
    return keys.filter(key => claimed.has(key))
  }
}
