import { BEAT_MS, LEASE_MS } from '../../limits.js'
import { momentOf } from '../runtime/clock.js'
import { type Context, isActive } from './context.js'
import type { Ownership } from './owning/ownership.js'
import type { Ownerships } from './owning/ownerships.js'

/**
 * Renews the leases on the spans that this peer owns, and keeps an eye on members that it has
 * doubts about.
 */
export class Heartbeat {
  readonly #context: Context
  readonly #ownerships: Ownerships
  #beatAt = -Infinity

  constructor(context: Context, ownerships: Ownerships) {
    this.#context = context
    this.#ownerships = ownerships
  }

  tick(): void {
    const { view, clock, detector, life, id } = this.#context
    if (clock.now() - this.#beatAt < BEAT_MS * 0.9 || !isActive(this.#context)) return
    this.#beatAt = clock.now()
    const all = this.#ownerships.all
    for (const member of view.layout.members) {
      const ownerships = all.filter(ownership => ownership.span.copies.includes(member.id))
      const isInDoubt = member.health === 'up' && !detector.isSteady(member.id)
      const needsBeat = ownerships.length > 0 || isInDoubt
      if (member.id !== id && needsBeat) life.spawn(this.#beat(member.id, ownerships))
    }
  }

  async #beat(to: string, ownerships: Ownership[]): Promise<void> {
    const { view, network, clock, detector, life, run } = this.#context
    // A lease counts from before it was asked for, so it ends here before it does at the copy.
    const askedAt = momentOf(clock)
    const leases = ownerships.map(({ span: { low, version } }) => ({ low, version }))
    const beat = { type: 'beat' as const, epoch: view.epoch, run, leases }
    const reply = await network.request(to, beat, LEASE_MS)
    if (reply.type !== 'beat') return detector.missed(to)
    const hadLeases = ownerships.every(ownership => ownership.followers.hasLease())
    for (const [i, ownership] of ownerships.entries()) {
      if (reply.granted[i]) ownership.followers.granted(to, askedAt, reply.room)
    }
    if (!hadLeases) life.changed()
    await view.catchUp(to, reply.epoch)
  }
}
