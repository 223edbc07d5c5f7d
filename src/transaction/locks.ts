import type { Bytes } from '../keys/bytes.js'
import type { Range } from '../keys/range.js'
import { LOCK_MS } from '../limits.js'
import type { Txn } from '../protocol/client-messages.js'
import type { Clock } from '../runtime/clock.js'
import { RangeSet } from './range-set.js'

type Claimant = Pick<Txn, 'caller' | 'born'>
interface Lock extends Claimant { ranges: RangeSet, until: number }

function isOlder (a: Claimant, b: Claimant): boolean {
  return a.caller !== b.caller && (a.born < b.born || (a.born === b.born && a.caller < b.caller))
}

/** Lets the oldest of the transactions that keep clashing get through. Safety never rests on a lock. */
export class Locks {
  readonly #clock: Clock
  readonly #locks = new Map<string, Lock>()

  constructor (clock: Clock) {
    this.#clock = clock
  }

  /** Holds younger writers off `ranges` from now on, in place of what the caller had locked in the span at `low`. */
  claim ({ caller, born }: Claimant, low: Bytes, ranges: readonly Range[]): void {
    this.#locks.set(`${caller} ${low}`, { caller, born, ranges: new RangeSet(ranges), until: this.#clock.now() + LOCK_MS })
  }

  release (caller: string): void {
    for (const [name, lock] of this.#locks) if (lock.caller === caller) this.#locks.delete(name)
  }

  #older (than: Claimant): Lock[] {
    const now = this.#clock.now()
    for (const [name, lock] of this.#locks) if (lock.until <= now) this.#locks.delete(name)
    return [...this.#locks.values()].filter(lock => isOlder(lock, than))
  }

  blocksKeys (claimant: Claimant, keys: readonly Bytes[]): boolean {
    return this.#locks.size > 0 && this.#older(claimant).some(lock => keys.some(key => lock.ranges.has(key)))
  }

  blocksRanges (claimant: Claimant, ranges: readonly Range[]): boolean {
    return this.#older(claimant).some(lock => ranges.some(range => lock.ranges.overlaps(range)))
  }
}
