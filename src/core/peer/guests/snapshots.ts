import { RangemeshError } from '../../../errors.js'
import { DISK_CALL_MS, GUEST_SNAPSHOT_PAUSE } from '../../../limits.js'
import { prefixOfGrant } from '../../../model/access/guest-names.js'
import type { Rights } from '../../../model/access/rights.js'
import { BUSY, denialOf } from '../../../model/protocol/exchange.js'
import type { ReplyOf } from '../../../model/protocol/messages.js'
import { type Taken, takeSnapshot, unpin } from '../../client/snapshot/take.js'
import type { Components } from '../components.js'

/**
 * Takes snapshots for guests. To take one is to hold up every writer and to end others'
 * transactions, which a guest may not do for itself.
 */
export class GuestSnapshots {
  readonly #peer: Components
  /** The grants for which one is being taken, or just has been. */
  readonly #waiting = new Set<string>()

  constructor(peer: Components) {
    this.#peer = peer
  }

  async take(rights: Rights): Promise<ReplyOf<'snapshot'>> {
    const { context, client } = this.#peer
    const { clock, life } = context
    const { id } = rights.grant
    if (this.#waiting.has(id)) return BUSY
    this.#waiting.add(id)
    const startedAt = clock.now()
    try {
      const taken = await takeSnapshot(client, { timeout: DISK_CALL_MS }, prefixOfGrant(id))
      return { type: 'snapshot', json: JSON.stringify(this.#narrow(rights, taken)) }
    } catch (error) {
      if (!(error instanceof RangemeshError)) throw error
      return error.code === 'UNAVAILABLE' ? denialOf(error) : BUSY
    } finally {
      const pauseMs = Math.min(GUEST_SNAPSHOT_PAUSE * (clock.now() - startedAt), 2 * DISK_CALL_MS)
      life.after(pauseMs, () => this.#waiting.delete(id))
    }
  }

  #narrow(rights: Rights, { id, parts }: Taken): Taken {
    const { client } = this.#peer
    const own = rights.blur(parts).map(part => ({ ...part, pin: { ...part.pin, low: '' } }))
    const unneeded = new Set(parts.flatMap(part => part.holders))
    for (const holder of own.flatMap(part => part.holders)) unneeded.delete(holder)
    void client.inBackground(unpin(client, id, unneeded))
    return { id, parts: own, grant: rights.grant }
  }
}
