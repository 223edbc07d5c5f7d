// The ways out of a mesh. A member leaves by itself, is dropped by the planner once it is long
// gone, or is forgotten by the operator. Only the last can lose data.
import {
  type Former,
  holdersOf,
  holds,
  isUp,
  type Layout,
  type Member,
  memberOf,
  type Span
} from './layout.js'
import { update } from './order.js'
import { fewestHolders, isPlaced } from './placement.js'

/** Far more batches than a span that nobody can ask may have had since its base. */
const SALVAGE_SEQ_GAP = 2 ** 36

export function leave(layout: Layout, member: Member): Layout | undefined {
  const hasHeir = layout.members.some(other => other !== member && isPlaced(other))
  if (member.stage === 'leaving' || !hasHeir) return undefined
  return update(layout, { ...member, stage: 'leaving' })
}

/** The spans of which nobody would hold anything current, were these members forgotten. */
export function orphanedBy(layout: Layout, ids: readonly string[]): Span[] {
  return layout.spans.filter(span =>
    holdersOf(span).every(id => ids.includes(id) || memberOf(layout, id)?.health === 'forgotten')
  )
}

/** The former holder that has most of an orphaned span. */
export function salvagerOf(layout: Layout, span: Span, ids: readonly string[]): string | undefined {
  return span.away.findLast(id => !ids.includes(id) && memberOf(layout, id)?.health !== 'forgotten')
}

/**
 * A span that still has another holder is left to that one, which alone can tell when the leases
 * have run out.
 */
export function forget(layout: Layout, ids: readonly string[]): Layout {
  const next = layout.members
    .filter(member => ids.includes(member.id))
    .reduce((sofar, member) => update(sofar, { ...member, health: 'forgotten' }), layout)
  const orphans = orphanedBy(next, ids)
  const salvage = (span: Span): Span => {
    const owner = salvagerOf(next, span, ids) ?? span.home
    const base = {
      seq: span.base.seq + SALVAGE_SEQ_GAP,
      keys: 0,
      bytes: 0,
      parents: [],
      salvager: owner
    }
    return { ...span, owner, copies: [], away: [], moving: false, version: layout.epoch, base }
  }
  return {
    ...next,
    forgotten: [...next.forgotten, ...ids],
    spans: next.spans.map(span => (orphans.includes(span) ? salvage(span) : span))
  }
}

export function isRemovable(layout: Layout, member: Member): boolean {
  return (
    (member.stage === 'leaving' || member.health === 'forgotten') &&
    !layout.voters.includes(member.id) &&
    !layout.spans.some(span => holds(span, member.id))
  )
}

export function remove(layout: Layout, member: Member): Layout | undefined {
  if (!isRemovable(layout, member)) return undefined
  const next = without(layout, member)
  return member.health === 'forgotten' ? next : remember(next, member, 'left')
}

/** Whether the member is past its grace period, and has nothing that the mesh may need. */
export function isDroppable(layout: Layout, member: Member): boolean {
  const { id } = member
  const fewest = fewestHolders(layout)
  // What a former holder has is the second disk, or the only one if the holders never return.
  const isAtRisk = (span: Span): boolean =>
    holdersOf(span).filter(holder => isUp(layout, holder)).length < fewest
  const isNeeded = (span: Span): boolean =>
    holds(span, id) || (span.away.includes(id) && isAtRisk(span))
  const isGone = member.health === 'lost' && member.slow === undefined
  if (!isGone || layout.spans.some(isNeeded)) return false
  // Nobody has asked for writes to be acknowledged from fewer disks.
  return fewestHolders(without(layout, member)) === fewest
}

export function drop(layout: Layout, member: Member): Layout | undefined {
  if (!isDroppable(layout, member)) return undefined
  return remember(without(layout, member), member, member.stage === 'leaving' ? 'left' : 'dropped')
}

export function without(layout: Layout, member: Member): Layout {
  const forgetAway = (span: Span): Span =>
    span.away.includes(member.id)
      ? { ...span, away: span.away.filter(id => id !== member.id) }
      : span
  return {
    ...layout,
    members: layout.members.filter(other => other !== member),
    spans: layout.spans.map(forgetAway)
  }
}

function remember(layout: Layout, { id, name }: Member, how: Former['how']): Layout {
  return { ...layout, former: [...layout.former, { id, name, how, epoch: layout.epoch }] }
}
