// When the balancer may act.
import type { Layout, Span } from '../layout/layout.js'
import { isAtHome, wantedHolders } from '../layout/placement.js'
import { loadOf, type Survey } from './survey.js'

/**
 * While a member is in its grace period, or has yet to get its first copies, the loads are not what
 * they will be.
 */
export function isSteady(layout: Layout): boolean {
  return layout.members.every(
    member => member.health === 'lost' || (member.health === 'up' && member.stage !== 'joining')
  )
}

/** The members that should hold `span`, and have just told its owner that they have no room. */
export function lackingRoom(survey: Survey, span: Span): string[] {
  const refusers = loadOf(survey, span)?.refusedBy ?? []
  return wantedHolders(survey.layout, span.home).filter(id => refusers.includes(id))
}

/**
 * Whether the only spans that are not where they belong wait for a holder to have room, as when a
 * small peer joins between large ranges. The layout then never comes to rest by itself.
 */
export function isWaitingForRoom(survey: Survey): boolean {
  const { layout } = survey
  if (layout.members.some(member => member.health === 'down')) return false
  const astray = layout.spans.filter(span => !isAtHome(layout, span))
  return astray.length > 0 && astray.every(span => lackingRoom(survey, span).length > 0)
}
