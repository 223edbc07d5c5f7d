import { derived } from './derived.js'
import {
  holdersOf,
  isSlow,
  type Layout,
  type Member,
  memberOf,
  positionOf,
  sameIds,
  type Span
} from './layout.js'
import { areMergeable } from './span-changes.js'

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

const placedAmong = derived((members: Member[]) => members.filter(isPlaced))

export function placed(layout: Layout): Member[] {
  return placedAmong(layout.members)
}

/**
 * `home`, then the `most - 1` placed members nearest to it: next, previous, second next, and so on
 * round the ends.
 */
export function nearest(layout: Layout, home: string, most: number): string[] {
  const ring = placed(layout)
  const at = positionOf(ring, home)
  return Array.from({ length: Math.min(most, ring.length) }, (_, i) => {
    const step = i % 2 === 1 ? (i + 1) / 2 : -i / 2
    return ring[(at + step + ring.length) % ring.length].id
  })
}

/** The holders that the range of `home` has at rest. */
export function wantedHolders(layout: Layout, home: string): string[] {
  return nearest(layout, home, layout.settings.replicas)
}

const countedAmong = derived((members: Member[]) => {
  return members.filter(({ stage, health }) => stage === 'member' && health !== 'forgotten').length
})

/** The members that count towards `minHolders`, present or not. */
export function counted(layout: Layout): number {
  return countedAmong(layout.members)
}

/** The disks that must have a write before it is acknowledged. */
export function fewestHolders(layout: Layout, members = counted(layout)): number {
  const { minHolders, replicas } = layout.settings
  return Math.max(1, Math.min(minHolders, replicas, members))
}

/** With fewer holders than this, a span does not wait for those in their grace period. */
export function safeHolders(layout: Layout): number {
  const most = Math.min(layout.settings.replicas, placed(layout).length)
  return Math.max(fewestHolders(layout), Math.floor(most / 2) + 1)
}

/** Whether the members that are up are enough to hold every copy. */
export function hasStandIn(layout: Layout): boolean {
  return placed(layout).filter(({ health }) => health === 'up').length >= layout.settings.replicas
}

/** Beside a single holder, the former ones keep their keys for as long as they are members. */
export function keepsAway(layout: Layout, holders: number): boolean {
  return holders < fewestHolders(layout) || (holders === 1 && layout.settings.replicas > 1)
}

/**
 * The holders to hand `span` to now: those wanted at rest as far as they are `usable`. A member in
 * its grace period is not replaced, unless `urgent` and the span has lost half of its holders, or
 * has too few to take writes. One that is slow stays only if writes need it.
 */
export function nextHolders(
  layout: Layout,
  span: Span,
  usable: (id: string) => boolean,
  urgent: boolean
): Holders {
  const current = holdersOf(span)
  const wanted = wantedHolders(layout, span.home)
  const keeping = current.filter(id => !isSlow(layout, id))
  const next = wanted.filter(id => keeping.includes(id) || usable(id))
  const fill = (ids: string[], upTo: number): void => {
    for (const id of ids) if (next.length < upTo && !next.includes(id)) next.push(id)
  }
  const fewest = fewestHolders(layout)
  const stillPlaced = keeping.filter(id => isPlaced(memberOf(layout, id)))
  fill(stillPlaced, wanted.length)
  if (urgent && next.length < safeHolders(layout)) {
    fill(nearest(layout, span.home, Infinity).filter(usable), safeHolders(layout))
  }
  fill([...keeping, ...current], fewest)
  const candidates = [span.home, span.owner, ...next].filter(id => next.includes(id))
  const owner =
    candidates.find(id => (id === span.owner && keeping.includes(id)) || usable(id)) ?? span.owner
  if (!next.includes(owner)) next.push(owner)
  // One that is set aside keeps what it has, and is sent what it lacks.
  const aside = wanted.filter(id => isSlow(layout, id) && !span.away.includes(id))
  const away = [
    ...span.away,
    ...aside.filter(id => current.includes(id) || !hasStandIn(layout))
  ].filter(id => !next.includes(id) && (wanted.includes(id) || keepsAway(layout, next.length)))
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
    (span.away.length === 0 || keepsAway(layout, span.copies.length + 1)) &&
    sameIds(holdersOf(span), wantedHolders(layout, span.home))
  )
}

/** Whether every range is held where it belongs, in as few spans as can be. */
export function isAtRest(layout: Layout): boolean {
  return layout.spans.every(
    (span, i) => isAtHome(layout, span) && !areMergeable(span, layout.spans.at(i + 1))
  )
}
