// A member's part when another peer joins or returns.
import { memberOf } from '../../model/layout/layout.js'
import { isPlaced, placed } from '../../model/layout/placement.js'
import { CALL_MS } from '../../limits.js'
import { BUSY } from '../../model/protocol/exchange.js'
import type { ReplyOf, RequestOf } from '../../model/protocol/messages.js'
import type { Context } from './context.js'
import { loadOf } from '../../model/balance/survey.js'
import { survey } from './planning/survey.js'

/** Places a newcomer next to the heaviest peer. */
export async function onJoin (context: Context, { member }: RequestOf<'join'>): Promise<ReplyOf<'join'>> {
  const { view, agreement, network } = context
  network.learn(member)
  if (memberOf(view.layout, member.id) === undefined) {
    const current = await survey(context)
    const { layout, loads } = current
    const namesake = layout.members.find(other => other.name === member.name && other.id !== member.id)
    if (namesake !== undefined && loads.has(namesake.id)) {
      return { type: 'refused', code: 'INVALID_ARGUMENT', message: `A running peer of this mesh is already called ${JSON.stringify(member.name)}. Choose another name.` }
    }
    const weight = (id: string): number => layout.spans.reduce((sum, span) => sum + (span.home === id ? loadOf(current, span)?.[layout.settings.balance] ?? 0 : 0), 0)
    // Among equals the last, so that an empty mesh keeps its members in the order of their joining.
    const heaviest = placed(layout).reduce((a, b) => weight(b.id) >= weight(a.id) ? b : a)
    const after = isPlaced(memberOf(view.layout, heaviest.id)) ? heaviest.id : context.id
    await agreement.submit({ type: 'join', member, after, replaces: namesake?.id ?? null })
  }
  return memberOf(view.layout, member.id) === undefined ? BUSY : { type: 'layout', layout: view.layout }
}

export async function onWitness ({ network, view, run }: Context, from: string): Promise<ReplyOf<'witness'>> {
  const reply = await network.request(from, { type: 'beat', epoch: view.epoch, run, leases: [] }, CALL_MS / 2)
  return { type: 'witnessed', run: reply.type === 'beat' ? reply.run : null }
}
