import { BEAT_MS, LEASE_MS } from '../../limits.js'
import { momentOf } from '../runtime/clock.js'
import { type Context, isActive } from './context.js'
import type { Tenure } from './owning/tenure.js'
import type { Tenures } from './owning/tenures.js'

/** Renews the leases on the spans that this peer owns, and keeps an eye on members that it has doubts about. */
export class Heartbeat {
  readonly #context: Context
  readonly #tenures: Tenures
  #beatAt = -Infinity

  constructor (context: Context, tenures: Tenures) {
    this.#context = context
    this.#tenures = tenures
  }

  tick (): void {
    const { view, clock, presence, life, id } = this.#context
    if (clock.now() - this.#beatAt < BEAT_MS * 0.9 || !isActive(this.#context)) return
    this.#beatAt = clock.now()
    const all = this.#tenures.all
    for (const member of view.layout.members) {
      const tenures = all.filter(tenure => tenure.span.copies.includes(member.id))
      if (member.id !== id && (tenures.length > 0 || (member.health === 'up' && !presence.isSteady(member.id)))) life.spawn(this.#beat(member.id, tenures))
    }
  }

  async #beat (to: string, tenures: Tenure[]): Promise<void> {
    const { view, network, clock, presence, life, run } = this.#context
    const askedAt = momentOf(clock)
    const leases = tenures.map(({ span: { low, version } }) => ({ low, version }))
    const reply = await network.request(to, { type: 'beat', epoch: view.epoch, run, leases }, LEASE_MS)
    if (reply.type !== 'beat') return presence.missed(to)
    const hadLeases = tenures.every(tenure => tenure.followers.hasLease())
    for (const [i, tenure] of tenures.entries()) if (reply.granted[i]) tenure.followers.granted(to, askedAt, reply.room)
    if (!hadLeases) life.changed()
    await view.catchUp(to, reply.epoch)
  }
}
