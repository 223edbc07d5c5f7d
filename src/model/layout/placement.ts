// Which members have a place in the order, and how many holders a span wants and needs.
import { derived } from './derived.js'
import {
  holdersOf,
  idsOf,
  type Layout,
  type Member,
  positionOf,
  sameIds,
  type Span
} from './layout.js'
import { type Redundancy, Ring } from './ring.js'
import { areMergeable } from './span-changes.js'
import { isPermanent } from './traits.js'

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

const ringsOf = derived((members: Member[]) => {
  return derived((settings: Redundancy) => new Ring(placedAmong(members), settings))
})

export function ringOf({ members, settings }: Layout): Ring<Member> {
  return ringsOf(members)(settings)
}

/** `home`, then the `most - 1` placed members nearest to it. */
export function nearest(layout: Layout, home: string, most: number): string[] {
  return idsOf(ringOf(layout).nearest(positionOf(placed(layout), home), most))
}

/** The holders that the range of `home` has at rest. */
export function wantedHolders(layout: Layout, home: string): string[] {
  return idsOf(ringOf(layout).holdersOf(positionOf(placed(layout), home)))
}

/** Who should hold a span of `home` when those that are wanted cannot: the likeliest first. */
export function standIns(layout: Layout, home: string): Member[] {
  const all = [...ringOf(layout).around(positionOf(placed(layout), home))]
  return [...all.filter(isPermanent), ...all.filter(member => !isPermanent(member))]
}

/** Whether, beside transient members, it is one of at most `most` permanent ones that are up. */
export function isAmongLastPermanent(layout: Layout, id: string, most: number): boolean {
  const members = placed(layout)
  const up = members.filter(member => isPermanent(member) && member.health === 'up')
  return !members.every(isPermanent) && up.length <= most && up.some(member => member.id === id)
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
