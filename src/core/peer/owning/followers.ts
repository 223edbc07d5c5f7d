import {
  BEAT_MS,
  CALL_MS,
  DISK_CALL_MS,
  LEASE_MS,
  LEAST_BYTES_PER_MS,
  MAX_MESSAGE_MS,
  QUICK_RETRY_MS,
  SILENCE_MS,
  UNRESERVED_SHARE
} from '../../../limits.js'
import type { Span } from '../../../model/layout/layout.js'
import type { Batch } from '../../../model/protocol/batch.js'
import { type Moment, momentOf } from '../../runtime/clock.js'
import type { Needs } from '../context.js'
import type { Timing } from '../slowness/laggards.js'

type Context = Needs<'clock' | 'detector' | 'life' | 'network'>

interface Follower {
  /** When its latest lease was asked for. The copy counts from later, so it waits long enough. */
  leasedAt: Moment
  /**
   * Since when it has been asked for a lease, and has neither granted one nor stored a batch, by
   * the clock of `FailureDetector`.
   */
  owingSince: number | undefined
  /** Since when it has owed an answer to a batch or a reservation, by the same clock. */
  storingSince: number | undefined
  /** The bytes that it last said it could take. */
  room: number
  /** When `room` was last told in answer to a batch or a reservation. */
  roomAt: number
  /** It lacks more than aligning can give it, and stays so for this version. */
  behind: boolean
}

/** What the owner knows of the copies of a span, at one version. */
export class Followers {
  readonly #context: Context
  readonly #span: Span
  readonly #isOver: () => boolean
  readonly #followers: Map<string, Follower>

  constructor(context: Context, span: Span, isOver: () => boolean) {
    this.#context = context
    this.#span = span
    this.#isOver = isOver
    const never = { now: -Infinity, wall: -Infinity }
    const newFollower = (): Follower => ({
      leasedAt: never,
      owingSince: context.detector.now() + BEAT_MS,
      storingSince: undefined,
      room: Infinity,
      roomAt: -Infinity,
      behind: false
    })
    this.#followers = new Map(span.copies.map(id => [id, newFollower()]))
  }

  #update(id: string, news: Partial<Follower>): void {
    const follower = this.#followers.get(id)
    if (follower !== undefined) Object.assign(follower, news)
  }

  expectAnswer(id: string): void {
    const follower = this.#followers.get(id)
    if (follower !== undefined) follower.owingSince ??= this.#context.detector.now()
  }

  isAnyLate(): boolean {
    const now = this.#context.detector.now()
    return [...this.#followers.values()].some(it => now - (it.owingSince ?? now) > BEAT_MS)
  }

  granted(id: string, askedAt: Moment, room: number): void {
    // Answers may overtake each other, and an older one must not shorten the lease.
    if (askedAt.now < (this.#followers.get(id)?.leasedAt.now ?? Infinity)) return
    this.#update(id, { leasedAt: askedAt, owingSince: undefined })
    // A slow answer may tell of room that a batch has taken since.
    if (askedAt.now >= (this.#followers.get(id)?.roomAt ?? 0)) this.#update(id, { room })
  }

  #learnRoom(id: string, room: number): void {
    this.#update(id, { room, roomAt: this.#context.clock.now() })
  }

  /** The copies that cannot be sent `bytes` unasked, since other owners count on their room too. */
  tightFor(bytes: number): string[] {
    const tight = [...this.#followers].filter(
      ([, { room }]) => bytes > Math.max(0, room * UNRESERVED_SHARE)
    )
    return tight.map(([id]) => id)
  }

  /** Has a copy keep room for the batch `seq`. False if it has less than was thought. */
  async reserve(id: string, seq: number, bytes: number): Promise<boolean> {
    const { network, life, detector } = this.#context
    const { low, version } = this.#span
    const offer = { type: 'offer' as const, bytes, batch: { low, version, seq } }
    this.#update(id, { storingSince: detector.now() })
    for (let ms = 2 * CALL_MS; !this.#isOver(); ms = Math.min(2 * ms, DISK_CALL_MS)) {
      const reply = await network.request(id, offer, ms)
      if (reply.type === 'accepted') {
        this.#update(id, { storingSince: undefined })
        if (reply.bytes < bytes) this.#learnRoom(id, reply.bytes)
        return reply.bytes >= bytes
      }
      await life.sleep(QUICK_RETRY_MS)
    }
    return false
  }

  /**
   * Whether no copy can have taken over. The wall clock counts too, because the monotonic one may
   * stop in sleep.
   */
  hasLease(): boolean {
    const { now, wall } = momentOf(this.#context.clock)
    for (const { leasedAt } of this.#followers.values()) {
      if (now - leasedAt.now >= LEASE_MS || wall - leasedAt.wall >= LEASE_MS) return false
    }
    return true
  }

  /** The copy with the least room. */
  tightest(): { id: string; room: number } {
    let tightest = { id: '', room: Infinity }
    for (const [id, { room }] of this.#followers) if (room < tightest.room) tightest = { id, room }
    return tightest
  }

  markBehind(id: string): void {
    this.#update(id, { behind: true })
  }

  behind(): string[] {
    return this.#span.copies.filter(id => this.#followers.get(id)?.behind)
  }

  /** The copies that grant no leases, or store nothing. */
  silent(): string[] {
    const now = this.#context.detector.now()
    const isSilent = ({ owingSince, storingSince }: Follower): boolean =>
      now - (owingSince ?? now) > SILENCE_MS - BEAT_MS ||
      now - (storingSince ?? now) > 2 * DISK_CALL_MS
    return [...this.#followers].filter(([, follower]) => isSilent(follower)).map(([id]) => id)
  }

  /** Gives every copy its full time again. */
  resetTimeouts(): void {
    for (const follower of this.#followers.values()) {
      follower.owingSince = undefined
    }
  }

  /** Sends `batch` until the copy has it on disk. Undefined if it will not at this version. */
  async deliver(id: string, batch: Batch): Promise<Timing | undefined> {
    const { network, life, detector, clock } = this.#context
    const { low, version } = this.#span
    const sendingMs = batch.values.length / LEAST_BYTES_PER_MS
    this.#update(id, { storingSince: detector.now() + sendingMs })
    const firstMs = Math.min(2 * CALL_MS + batch.values.length / 100, DISK_CALL_MS)
    for (let ms = firstMs; !this.#isOver(); ms = Math.min(2 * ms, DISK_CALL_MS)) {
      const request = { type: 'replicate' as const, epoch: version, low, version, batch }
      const sentAt = clock.now()
      const reply = await network.request(id, request, ms, MAX_MESSAGE_MS)
      if (reply.type === 'stored') {
        this.#learnRoom(id, reply.room)
        this.#update(id, { owingSince: undefined, storingSince: undefined })
        return { id, ms: clock.now() - sentAt, delays: reply.delays }
      }
      if (reply.type === 'behind') {
        this.markBehind(id)
        break
      }
      await life.sleep(QUICK_RETRY_MS)
    }
    return undefined
  }
}
