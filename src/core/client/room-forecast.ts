import { CALL_MS } from '../../limits.js'
import type { Reply, RequestOf } from '../../model/protocol/messages.js'
import type { Network, Silence } from '../runtime/network.js'

/**
 * A burst of writes can fill one peer before its keys have been moved to those with room. That is
 * no reason to refuse them.
 */
export class RoomForecast {
  readonly #network: Network
  /** Writes that are refused together share one survey. */
  #survey: Promise<Reply<RequestOf<'survey'>> | Silence> | undefined

  constructor(network: Network) {
    this.#network = network
  }

  /**
   * Asks `member` whether the peer called `name` may soon have room for `bytes`, without anyone's
   * help.
   */
  async mayCome(member: string, name: string, bytes: number): Promise<boolean> {
    const reply = await (this.#survey ??= this.#network
      .request(member, { type: 'survey', asks: 'room' }, CALL_MS)
      .finally(() => {
        this.#survey = undefined
      }))
    if (reply.type !== 'survey') return true
    const id = reply.layout.members.find(member => member.name === name)?.id
    const [, load] = reply.loads.find(([other]) => other === id) ?? []
    return load !== undefined && (load.capacity - load.stored >= bytes || reply.makesRoom === true)
  }
}
