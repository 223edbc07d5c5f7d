import { CALL_MS } from '../../../limits.js'
import { addsUp, type Survey } from '../../../model/balance/survey.js'
import { isSmall } from '../../../model/layout/concerned.js'
import { plannersOf } from '../../../model/layout/voters.js'
import type { Load } from '../../../model/protocol/peer-messages.js'
import type { Needs } from '../context.js'

type Context = Needs<'network' | 'view'>

/** Asks every member that may be there for its load at this moment, as a status needs it. */
export async function survey({ view, network }: Context): Promise<Survey> {
  // This peer may not have heard of all the members.
  if (!isSmall(view.layout)) await view.fetch(plannersOf(view.layout)[0])
  for (let tries = 1; ; tries++) {
    const loads = new Map<string, Load>()
    const asked = view.layout.members.filter(member => member.health !== 'forgotten')
    await Promise.all(
      asked.map(async ({ id, health }) => {
        // One that is marked down may be back already, and must not be forgotten then.
        const timeoutMs = health === 'up' ? 2 * CALL_MS : CALL_MS / 3
        const poll = { type: 'poll' as const, epoch: view.epoch, asPlanner: false }
        const reply = await network.request(id, poll, timeoutMs)
        if (reply.type !== 'load' || reply.run === '') return
        loads.set(id, reply.load)
        await view.catchUp(id, reply.load.epoch)
      })
    )
    const result = { layout: view.layout, loads }
    const isAnySilent = asked.some(({ id, health }) => health === 'up' && !loads.has(id))
    if (tries === 3 || isAnySilent) return result
    // If a span changed while the answers came in, they do not add up.
    if (addsUp(result)) return result
  }
}
