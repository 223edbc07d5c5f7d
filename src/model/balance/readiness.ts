// When the balancer may act.
import type { Layout, Span } from '../layout/layout.js'
import { isAtHome, wantedHolders } from '../layout/placement.js'
import { loadOf, type Survey } from './survey.js'

/** Until a member that the writes will need has its first copies, nothing else moves. */
export function isForming(layout: Layout): boolean {
  return layout.members.some(({ health, stage }) => health === 'up' && stage === 'joining')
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
