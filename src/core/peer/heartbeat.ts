import { BEAT_MS, LEASE_MS, REST_BEAT_MS } from '../../limits.js'
import { momentOf } from '../runtime/clock.js'
import { type Context, isActive } from './context.js'
import type { Ownership } from './owning/ownership.js'
import type { Ownerships } from './owning/ownerships.js'

/**
 * Renews the leases on the spans that this peer owns, and keeps an eye on members that it has
 * doubts about. At rest it beats only to show that it is alive, and its leases lapse in between.
 */
export class Heartbeat {
  readonly #context: Context
  readonly #ownerships: Ownerships
  #beatAt = -Infinity
  /** How much later than usual the copies were told to expect the next beat. */
  #restMs = 0

  constructor(context: Context, ownerships: Ownerships) {
    this.#context = context
    this.#ownerships = ownerships
  }

  tick(): void {
    const { view, clock, detector, activity, life, id } = this.#context
    if (!isActive(this.#context)) return
    const all = this.#ownerships.all
    const doubts = detector.doubts(view.layout)
    if (doubts.length > 0 || all.some(({ followers }) => followers.isAnyLate())) activity.note()
    const restMs = activity.isResting ? REST_BEAT_MS - BEAT_MS : 0
    if (clock.now() - this.#beatAt < (BEAT_MS + Math.min(restMs, this.#restMs)) * 0.9) return
    this.#beatAt = clock.now()
    this.#restMs = restMs
    for (const to of new Set([...all.flatMap(({ span }) => span.copies), ...doubts])) {
      const ownerships = all.filter(({ span }) => span.copies.includes(to))
      if (to !== id) life.spawn(this.#beat(to, ownerships))
    }
  }

  async #beat(to: string, ownerships: Ownership[]): Promise<void> {
    const { view, network, clock, detector, life, run } = this.#context
    // A lease counts from before it was asked for, so it ends here before it does at the copy.
    const askedAt = momentOf(clock)
    const leases = ownerships.map(({ span: { low, version } }) => ({ low, version }))
    const epoch = Math.max(0, ...leases.map(({ version }) => version))
    for (const { followers } of ownerships) followers.expectAnswer(to)
    const beat = { type: 'beat' as const, epoch, run, restMs: this.#restMs, leases }
    const reply = await network.request(to, beat, LEASE_MS)
    if (reply.type !== 'beat') return detector.missed(to)
    const hadLeases = ownerships.every(ownership => ownership.followers.hasLease())
    for (const [i, ownership] of ownerships.entries()) {
      if (reply.granted[i]) ownership.followers.granted(to, askedAt, reply.room)
    }
    if (!hadLeases) life.changed()
    // A refusal may be the first sign that this peer has been replaced.
    if (reply.granted.includes(false)) await view.catchUp(to, reply.epoch)
  }
}
