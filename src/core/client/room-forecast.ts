import { CALL_MS } from '../../limits.js'
import { plan } from '../../model/balance/plan.js'
import { isForming } from '../../model/balance/readiness.js'
import { isActionable, remedyFor } from '../../model/balance/remedy.js'
import { addsUp, rangeLoads, type Survey } from '../../model/balance/survey.js'
import type { Reply, RequestOf } from '../../model/protocol/messages.js'
import type { Network, Silence } from '../runtime/network.js'
import { statusIn } from './status.js'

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
      .request(member, { type: 'survey' }, CALL_MS)
      .finally(() => {
        this.#survey = undefined
      }))
    if (reply.type !== 'survey') return true
    const survey = { layout: reply.layout, loads: new Map(reply.loads), status: reply.status }
    // A guest is not shown how full the peers are.
    if (survey.status !== undefined) return !statusIn(survey).settled
    return mayGainRoom(survey, name, bytes)
  }
}

function mayGainRoom(survey: Survey, name: string, bytes: number): boolean {
  const { layout, loads } = survey
  const load = loads.get(layout.members.find(member => member.name === name)?.id ?? '')
  if (load === undefined) return false
  if (load.capacity - load.stored >= bytes) return true
  const remedy = remedyFor(survey)
  if (remedy !== undefined) return isActionable(remedy)
  if (isForming(layout)) return false
  return (
    !addsUp(survey) ||
    layout.spans.some(span => span.moving) ||
    plan(rangeLoads(survey), layout.settings).moves.length > 0
  )
}
