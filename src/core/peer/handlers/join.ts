import { loadOf } from '../../../model/balance/survey.js'
import { memberOf } from '../../../model/layout/layout.js'
import { isPlaced, placed } from '../../../model/layout/placement.js'
import { BUSY } from '../../../model/protocol/exchange.js'
import { survey } from '../planning/survey.js'
import type { RequestHandler } from './handler.js'

/** Places a newcomer next to the heaviest peer. */
export const onJoin: RequestHandler<'join'> = async ({ context }, { member }) => {
  const { view, agreement, network } = context
  network.learn(member)
  if (memberOf(view.layout, member.id) === undefined) {
    const current = await survey(context)
    const { layout, loads } = current
    const namesake = layout.members.find(
      other => other.name === member.name && other.id !== member.id
    )
    if (namesake !== undefined && loads.has(namesake.id)) {
      return {
        type: 'refused',
        code: 'INVALID_ARGUMENT',
        message: `A running peer of this mesh is already called ${JSON.stringify(member.name)}. Choose another name.`
      }
    }
    const weight = (id: string): number =>
      layout.spans
        .filter(span => span.home === id)
        .reduce((sum, span) => sum + (loadOf(current, span)?.[layout.settings.balance] ?? 0), 0)
    // Among equals the last, so that an empty mesh keeps its members in the order of their joining.
    const heaviest = placed(layout).reduce((a, b) => (weight(b.id) >= weight(a.id) ? b : a))
    const after = isPlaced(memberOf(view.layout, heaviest.id)) ? heaviest.id : context.id
    await agreement.submit({ type: 'join', member, after, replaces: namesake?.id ?? null })
  }
  return memberOf(view.layout, member.id) === undefined
    ? BUSY
    : { type: 'layout', layout: view.layout }
}
