// The order of the members, and what becomes of a range whose home leaves that order.
import { type Layout, type Member, memberOf, nameOf, rangeOf, type Span } from './layout.js'
import { isPlaced, placed } from './placement.js'

/** Some member must have a place. Once the last is given up, one that was leaving has to stay. */
function keepOnePlaced(members: Member[]): Member[] {
  if (members.some(isPlaced)) return members
  const leavers = members.filter(member => isPlaced({ ...member, stage: 'member' }))
  const stayer = leavers.find(member => member.health === 'up') ?? leavers.at(0)
  return members.map(member => (member === stayer ? { ...member, stage: 'member' } : member))
}

export function insert(members: Member[], member: Member, after: string | null): Member[] {
  return members.toSpliced(members.findIndex(other => other.id === after) + 1, 0, member)
}

/** Replaces a member. If that takes its place away, its range goes to a neighbour. */
export function update(layout: Layout, member: Member): Layout {
  const members = keepOnePlaced(layout.members.map(old => (old.id === member.id ? member : old)))
  if (isPlaced(member)) return { ...layout, members }
  const at = members.indexOf(member)
  const neighbours = [
    members.slice(at).find(isPlaced),
    members.slice(0, at).findLast(isPlaced)
  ].filter(other => other !== undefined)
  const first = layout.spans.find(span => span.home === member.id)
  const heir =
    neighbours.find(other => other.id === first?.owner) ??
    neighbours.find(other => other.health === 'up') ??
    neighbours.at(0)
  if (heir === undefined) return { ...layout, members }
  const rehome = (span: Span): Span => ({
    ...span,
    home: heir.id,
    moving: span.owner !== heir.id && member.stage === 'leaving'
  })
  return {
    ...layout,
    members,
    spans: layout.spans.map(span => (span.home === member.id ? rehome(span) : span))
  }
}

export function reorder(layout: Layout, member: Member, after: string | null): Layout | undefined {
  const others = layout.members.filter(other => other !== member)
  const hasRange = rangeOf(layout, member.id).length > 0
  const isPlaceKnown = after === null || others.some(other => other.id === after)
  if (hasRange || !isPlaceKnown) return undefined
  const members = insert(others, member, after)
  if (members.indexOf(member) === layout.members.indexOf(member)) return undefined
  const event = {
    epoch: layout.epoch,
    type: 'reorder' as const,
    from: member.name,
    to: nameOf(layout, after ?? others[0].id),
    keys: 0
  }
  return {
    ...layout,
    members,
    moved: { ...layout.moved, reorders: layout.moved.reorders + 1 },
    recent: [...layout.recent, event]
  }
}

/**
 * Puts `heirId` in the place of `absent`, and gives it that range, if it has none. It then holds
 * just what that one held, and nobody else has to copy anything.
 */
export function succeed(layout: Layout, absent: Member, heirId: string): Layout {
  const heir = memberOf(layout, heirId)
  if (heir?.health !== 'up' || !isPlaced(heir) || rangeOf(layout, heirId).length > 0) return layout
  const others = layout.members.filter(member => member !== heir)
  const inherit = (span: Span): Span => ({ ...span, home: heirId, moving: span.owner !== heirId })
  return {
    ...layout,
    members: insert(others, heir, absent.id),
    spans: layout.spans.map(span => (span.home === absent.id ? inherit(span) : span))
  }
}

/**
 * The member that a newcomer should follow, so that the members of its zone stand apart and each
 * gets a like share of the copies. Undefined if it is the first of its zone, or there is no other.
 */
export function spacedPlace(layout: Layout, zone: string | undefined): Member | undefined {
  const members = placed(layout)
  const own = [...members.keys()].filter(at => members[at].zone === zone)
  if (own.length === 0 || own.length === members.length) return undefined
  const gaps = own.map((at, nth) => (own.at(nth + 1) ?? own[0] + members.length) - at)
  const widest = gaps.indexOf(Math.max(...gaps))
  return members[(own[widest] + Math.floor(gaps[widest] / 2)) % members.length]
}
