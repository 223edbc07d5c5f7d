import { SMALL_MESH } from '../../limits.js'
import { isNewer } from './diff.js'
import {
  holdersOf,
  idsOf,
  type Layout,
  type Member,
  memberOf,
  rangeOf,
  sameIds,
  type Span,
  spansWithin
} from './layout.js'
import { isPlaced, nearest, placed, ringOf, wantedHolders } from './placement.js'
import { hasSettings } from './settings.js'
import { plannersOf } from './voters.js'

/** In a small mesh every peer hears of every member, and a status costs little. */
export function isSmall(layout: Layout): boolean {
  return placed(layout).length <= SMALL_MESH
}

/** The members that have joined, moved or changed since `before`, or whose neighbour has. */
export function changedMembers(before: Layout | undefined, after: Layout): Member[] {
  if (before?.members === after.members) return []
  return after.members.filter(member => isNewer(member, before?.epoch ?? 0))
}

export function goneMembers(before: Layout, after: Layout): Member[] {
  if (before.members === after.members) return []
  return before.members.filter(({ id }) => memberOf(after, id) === undefined)
}

/**
 * The members that have to act on what has changed from `before` to `after`. The others go on with
 * the layout that they have, until a request shows that they need a newer one.
 */
export function concerned(before: Layout, after: Layout): Set<string> {
  const members = [...changedMembers(before, after), ...goneMembers(before, after)]
  const ids = new Set([...before.voters, ...after.voters, ...members.map(({ id }) => id)])
  if (concernsAll(before, after) || (members.length > 0 && isSmall(after))) {
    for (const { id } of after.members) ids.add(id)
    return ids
  }
  const spans: Span[] = after.spans
    .filter(span => isNewer(span, before.epoch))
    .flatMap(span => [span, ...spansWithin(before, span)])
  for (const id of spans.flatMap(span => [...holdersOf(span), ...span.away])) ids.add(id)
  // Where the order has changed, the ranges nearby want other holders.
  const homes = members.length === 0 ? [] : homesAffected(before, after, members)
  for (const { owner } of homes.flatMap(home => rangeOf(after, home))) ids.add(owner)
  return ids
}

function concernsAll(before: Layout, after: Layout): boolean {
  const isSamePlanner = plannersOf(before)[0] === plannersOf(after)[0]
  const areSameVoters = isSamePlanner && sameIds(before.voters, after.voters)
  const isSameAccess = before.access?.stamp === after.access?.stamp
  return !areSameVoters || !isSameAccess || !hasSettings(before.settings, after.settings)
}

/** The members whose ranges may want other holders, now that `changed` have. */
function homesAffected(before: Layout, after: Layout, changed: Member[]): string[] {
  if (ringOf(before).isPlain && ringOf(after).isPlain) {
    return changed.flatMap(({ id }) => [...around(before, id), ...around(after, id)])
  }
  // The nearest member of some zone may be anywhere.
  return idsOf(placed(after)).filter(home => {
    const wanted = wantedHolders(after, home)
    const wasPlaced = isPlaced(memberOf(before, home))
    const isSame = wasPlaced && sameIds(wantedHolders(before, home), wanted)
    return !isSame || changed.some(({ id }) => wanted.includes(id))
  })
}

/** The members whose ranges may have a copy at `id`. */
function around(layout: Layout, id: string): string[] {
  return isPlaced(memberOf(layout, id)) ? nearest(layout, id, layout.settings.replicas + 1) : []
}
