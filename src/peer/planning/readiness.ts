// When the balancer may act.
import { holds, type Layout, type Span } from '../../layout/layout.js'
import { isAtHome, wantedHolders } from '../../layout/placement.js'
import { loadOf, type Survey } from './loads.js'

/** While a member is in its grace period, or has yet to get its first copies, the loads are not what they will be. */
export function isSteady (layout: Layout): boolean {
  return layout.members.every(member => member.health === 'lost' || (member.health === 'up' && member.stage !== 'joining'))
}

/**
 * Whether the only spans that are not where they belong wait for a holder to have room, as when a small peer
 * joins between large ranges. The layout then never comes to rest unless those ranges are made smaller.
 */
export function isWaitingForRoom (survey: Survey): boolean {
  const { layout, loads } = survey
  const lacksRoom = (id: string, span: Span): boolean => {
    const load = loads.get(id)
    return load !== undefined && !holds(span, id) && load.capacity - load.stored < (loadOf(survey, span)?.bytes ?? 0)
  }
  const away = layout.spans.filter(span => !isAtHome(layout, span))
  return away.length > 0 && away.every(span => wantedHolders(layout, span.home).some(id => lacksRoom(id, span)))
}
