import { RESERVATION_MS } from '../../../limits.js'
import type { Clock } from '../../runtime/clock.js'
import type { Replica } from './replica.js'

interface Stock {
  /** The most that the peer was told to store. */
  limit: number
  /** What the disk can still take. */
  freeBytes: () => number
  replicas: () => Iterable<Replica>
  /** What the intents would add if they all committed. */
  intentBytes: () => number
}

/**
 * The ledger of a peer's room. Against its capacity stand what is stored, and what has been
 * promised: to intents, to the next batch of a span, and to copies that are on their way.
 */
export class Room {
  readonly #clock: Clock
  readonly #stock: Stock
  /** For the next batch, until it comes or `until`. */
  readonly #reserved = new WeakMap<Replica, { bytes: number; until: number }>()
  /** The bytes that a replica which is being copied here is expected to reach. */
  readonly #expected = new WeakMap<Replica, number>()

  constructor(clock: Clock, stock: Stock) {
    this.#clock = clock
    this.#stock = stock
  }

  /** With the copies that are on their way at their full size. */
  get storedBytes(): number {
    return this.#sum(replica => this.takenBy(replica))
  }

  /** The limit, or less if the disk is short. */
  get capacity(): number {
    return Math.min(this.#stock.limit, this.storedBytes + this.#freeBytes)
  }

  /** Negative if more has been promised than there is: what is freed then pays that off first. */
  get left(): number {
    const { limit, intentBytes } = this.#stock
    const reserved = this.#sum(replica => this.reservedFor(replica))
    const belowLimit = limit === Infinity ? limit : limit - this.storedBytes
    return Math.min(belowLimit, this.#freeBytes) - reserved - intentBytes()
  }

  /** On the disk, once the copies that are on their way have come. */
  get #freeBytes(): number {
    return Math.max(0, this.#stock.freeBytes() - this.#sum(replica => this.#dueTo(replica)))
  }

  /** Whether it can take so many bytes more. Nothing, or less, always fits. */
  fits(bytes: number): boolean {
    return bytes <= 0 || bytes <= this.left
  }

  /** As many of `bytes` as fit. */
  offer(bytes: number, besides = 0): number {
    return Math.floor(Math.min(bytes, Math.max(0, this.left + besides)))
  }

  takenBy(replica: Replica): number {
    return Math.max(replica.size.bytes, this.#expected.get(replica) ?? 0)
  }

  reservedFor(replica: Replica): number {
    const kept = this.#reserved.get(replica)
    return kept !== undefined && this.#clock.now() <= kept.until ? kept.bytes : 0
  }

  /** Keeps `bytes` for the next batch of `replica`, or returns the lesser room that there is. */
  reserve(replica: Replica, bytes: number): number {
    const earlier = this.reservedFor(replica)
    const offered = this.offer(bytes, earlier)
    if (offered === bytes) this.keep(replica, Math.max(earlier, bytes))
    return offered
  }

  /** The same for bytes that have been promised already. */
  keep(replica: Replica, bytes: number): void {
    this.#reserved.set(replica, { bytes, until: this.#clock.now() + RESERVATION_MS })
  }

  /** The batch has come, or will not. */
  unreserve(replica: Replica): void {
    this.#reserved.delete(replica)
  }

  /** Keeps room for a replica that is being copied here to reach `bytes`, if there is enough. */
  expect(replica: Replica, bytes: number): boolean {
    if (!this.fits(bytes - this.takenBy(replica))) return false
    this.#expected.set(replica, bytes)
    return true
  }

  /** A copy can outgrow its span, since it keeps the keys deleted there until it is told. */
  mayGrow(replica: Replica, bytes: number): boolean {
    return this.fits(bytes - this.#dueTo(replica))
  }

  /** The copy is complete, or given up. */
  expectNoMore(replica: Replica): void {
    this.#expected.delete(replica)
  }

  #dueTo(replica: Replica): number {
    return this.takenBy(replica) - replica.size.bytes
  }

  #sum(bytesOf: (replica: Replica) => number): number {
    let bytes = 0
    for (const replica of this.#stock.replicas()) bytes += bytesOf(replica)
    return bytes
  }
}
