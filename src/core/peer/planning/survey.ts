import { CALL_MS } from '../../../limits.js'
import { loadOf, type Survey } from '../../../model/balance/survey.js'
import type { Load } from '../../../model/protocol/peer-messages.js'
import type { Context } from '../context.js'

/** Asks every member that may be there for its load. */
export async function survey({ view, network }: Context): Promise<Survey> {
  for (let tries = 1; ; tries++) {
    const loads = new Map<string, Load>()
    const asked = view.layout.members.filter(member => member.health !== 'forgotten')
    await Promise.all(
      asked.map(async ({ id, health }) => {
        // One that is marked down may be back already, and must not be forgotten then.
        const timeoutMs = health === 'up' ? 2 * CALL_MS : CALL_MS / 3
        const poll = { type: 'poll' as const, epoch: view.epoch, paceMs: null }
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
    const addsUp = result.layout.spans.every(
      span => !loads.has(span.owner) || loadOf(result, span) !== undefined
    )
    if (addsUp) return result
  }
}
