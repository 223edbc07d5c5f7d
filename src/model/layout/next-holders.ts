// The next step of a span towards the holders that it has at rest.
import {
  holdersOf,
  idsOf,
  isSlow,
  type Layout,
  type Member,
  memberOf,
  positionOf,
  sameIds,
  type Span
} from './layout.js'
import {
  fewestHolders,
  hasStandIn,
  isPlaced,
  keepsAway,
  placed,
  ringOf,
  safeHolders,
  standIns
} from './placement.js'
import { addAcrossZones, countZones, isPermanent } from './traits.js'

export interface Holders {
  owner: string
  copies: string[]
  away: string[]
}

export function hasHolders(span: Span, holders: Holders): boolean {
  return (
    span.owner === holders.owner &&
    sameIds(span.copies, holders.copies) &&
    sameIds(span.away, holders.away)
  )
}

/**
 * The holders to hand `span` to now: those wanted at rest as far as they are `usable`. A member in
 * its grace period is not replaced, unless `urgent` and the span has lost half of its holders or
 * its last permanent one, or has too few to take writes. One that is slow stays only if writes need
 * it.
 */
export function nextHolders(
  layout: Layout,
  span: Span,
  usable: (id: string) => boolean,
  urgent: boolean
): Holders {
  const ring = ringOf(layout)
  const at = positionOf(placed(layout), span.home)
  const wanted = ring.holdersOf(at)
  const current = holdersOf(span).flatMap(id => memberOf(layout, id) ?? [])
  const keeping = current.filter(({ slow }) => slow === undefined)
  const stillPlaced = keeping.filter(isPlaced)
  const next = wanted.filter(member => keeping.includes(member) || usable(member.id))
  const fill = (members: Member[], upTo: number): void => addAcrossZones(next, upTo, () => members)
  const others = (): Member[] => standIns(layout, span.home).filter(({ id }) => usable(id))
  const [zones, permanent] = [countZones(wanted), ring.permanentHolders(at)]
  // Not even one that is leaving goes before another has taken on what it alone gives the span.
  for (const member of new Set([...stillPlaced, ...keeping])) {
    const isOwnZone = zones > 1 && next.every(other => other.zone !== member.zone)
    const addsZone = isOwnZone && countZones(next) < zones
    const addsPermanent = isPermanent(member) && next.filter(isPermanent).length < permanent
    if ((addsZone || addsPermanent) && !next.includes(member)) next.push(member)
  }
  fill(stillPlaced, wanted.length)
  if (urgent && permanent > 0 && !next.some(isPermanent)) {
    fill(others().filter(isPermanent), next.length + 1)
  }
  if (urgent && next.length < safeHolders(layout)) fill(others(), safeHolders(layout))
  fill(keeping, fewestHolders(layout))
  fill(current, fewestHolders(layout))
  return withRoles(layout, span, idsOf(next), idsOf(wanted), usable)
}

/** Chooses the owner among the `next` holders, and those who keep their keys besides. */
function withRoles(
  layout: Layout,
  span: Span,
  next: string[],
  wanted: string[],
  usable: (id: string) => boolean
): Holders {
  const candidates = [span.home, span.owner, ...next].filter(id => next.includes(id))
  const owner =
    candidates.find(id => (id === span.owner && !isSlow(layout, id)) || usable(id)) ?? span.owner
  const copies = next.filter(id => id !== owner)
  // One that is set aside keeps what it has, and is sent what it lacks.
  const aside = wanted.filter(id => isSlow(layout, id) && !span.away.includes(id))
  const away = [
    ...span.away,
    ...aside.filter(id => holdersOf(span).includes(id) || !hasStandIn(layout))
  ]
    .filter(id => id !== owner && !copies.includes(id))
    .filter(id => wanted.includes(id) || keepsAway(layout, copies.length + 1))
  return { owner, copies, away }
}
