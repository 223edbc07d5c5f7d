import { holdersOf, type Layout, type Member, memberOf, sameIds, type Span } from './layout.js'

export interface Holders {
  owner: string
  copies: string[]
  away: string[]
}

/** Whether the member has a place in the order, and so a range and its neighbours' copies. */
export function isPlaced(member: Member | undefined): boolean {
  return (
    member !== undefined &&
    member.stage !== 'leaving' &&
    (member.health === 'up' || member.health === 'down')
  )
}

export function placed(layout: Layout): Member[] {
  return layout.members.filter(isPlaced)
}

/**
 * `home`, then the `most - 1` placed members nearest to it: next, previous, second next, and so on
 * round the ends.
 */
export function nearest(layout: Layout, home: string, most: number): string[] {
  const ring = placed(layout)
  const at = ring.findIndex(member => member.id === home)
  return Array.from({ length: Math.min(most, ring.length) }, (_, i) => {
    const step = i % 2 === 1 ? (i + 1) / 2 : -i / 2
    return ring[(at + step + ring.length) % ring.length].id
  })
}

/** The holders that the range of `home` has at rest. */
export function wantedHolders(layout: Layout, home: string): string[] {
  return nearest(layout, home, layout.settings.replicas)
}

/** The disks that must have a write before it is acknowledged. */
export function fewestHolders(layout: Layout): number {
  const members = layout.members.filter(
    member => member.stage === 'member' && member.health !== 'forgotten'
  )
  return Math.max(1, Math.min(2, layout.settings.replicas, members.length))
}

/**
 * With two members nothing is gained by going on without one: the other may not take writes alone.
 */
export function mayDrop(layout: Layout, id: string): boolean {
  return (
    memberOf(layout, id)?.health === 'forgotten' ||
    layout.members.filter(member => member.health !== 'forgotten').length >= 3
  )
}

/**
 * The holders to hand `span` to now: those wanted at rest as far as they are `usable`. A member in
 * its grace period is not replaced, unless `urgent` and the span has too few holders to take
 * writes.
 */
export function nextHolders(
  layout: Layout,
  span: Span,
  usable: (id: string) => boolean,
  urgent: boolean
): Holders {
  const current = holdersOf(span)
  const wanted = wantedHolders(layout, span.home)
  const next = wanted.filter(id => current.includes(id) || usable(id))
  const fill = (ids: string[], upTo: number): void => {
    for (const id of ids) if (next.length < upTo && !next.includes(id)) next.push(id)
  }
  const fewest = fewestHolders(layout)
  const stillPlaced = current.filter(id => isPlaced(memberOf(layout, id)))
  fill(stillPlaced, wanted.length)
  if (urgent && next.length < fewest) {
    fill(nearest(layout, span.home, Infinity).filter(usable), fewest)
  }
  fill(current, fewest)
  const candidates = [span.home, span.owner, ...next].filter(id => next.includes(id))
  const owner = candidates.find(id => id === span.owner || usable(id)) ?? span.owner
  if (!next.includes(owner)) next.push(owner)
  // Beside a single holder, the former ones are all that `forget` could fall back on.
  const away = span.away.filter(
    id => !next.includes(id) && (wanted.includes(id) || next.length < fewest)
  )
  return { owner, copies: next.filter(id => id !== owner), away }
}

export function hasHolders(span: Span, holders: Holders): boolean {
  return (
    span.owner === holders.owner &&
    sameIds(span.copies, holders.copies) &&
    sameIds(span.away, holders.away)
  )
}

export function isAtHome(layout: Layout, span: Span): boolean {
  return (
    span.owner === span.home &&
    span.away.length === 0 &&
    sameIds(holdersOf(span), wantedHolders(layout, span.home))
  )
}

/** Whether every range is one span, held where it belongs. */
export function isAtRest(layout: Layout): boolean {
  return layout.spans.every(
    (span, i) => isAtHome(layout, span) && span.home !== layout.spans[i + 1]?.home
  )
}

export function hasMajority(
  voters: readonly string[],
  present: { has: (id: string) => boolean }
): boolean {
  return voters.filter(id => present.has(id)).length * 2 > voters.length
}

function voterCount(eligible: Member[]): number {
  if (eligible.filter(member => member.health !== 'lost').length >= 5) return 5
  return eligible.length >= 3 ? 3 : 1
}

/**
 * The voters that the membership calls for. Those in office stay, unless one that is up can replace
 * one that is not.
 */
export function wantedVoters(layout: Layout): string[] {
  const eligible = layout.members.filter(
    member => member.stage !== 'leaving' && member.health !== 'forgotten'
  )
  const size = voterCount(eligible)
  const rank = (member: Member): number => {
    const seat = layout.voters.indexOf(member.id)
    return ['up', 'down', 'lost'].indexOf(member.health) * 10 + (seat < 0 ? 9 : seat)
  }
  const chosen = eligible.toSorted((a, b) => rank(a) - rank(b)).slice(0, size)
  const areMostUp = chosen.filter(member => member.health === 'up').length * 2 > chosen.length
  const ids = chosen.map(member => member.id)
  return areMostUp && !sameIds(ids, layout.voters) ? ids : layout.voters
}

/** The voters in the order in which they take the planner's role. */
export function plannersOf(layout: Layout): string[] {
  const isUp = (id: string): boolean => memberOf(layout, id)?.health === 'up'
  return [...layout.voters.filter(isUp), ...layout.voters.filter(id => !isUp(id))]
}
