import * as v from 'valibot'
import {
  holdersOf,
  holds,
  type Layout,
  type Member,
  memberOf,
  MemberShape,
  nameOf,
  sameIds,
  type Span
} from './layout.js'
import { hasMajority, isPlaced } from './placement.js'
import { hasSettings, SettingsShape } from './settings.js'
import { Id, Ids } from './shapes.js'

export const MemberChangeShapes = [
  /** `replaces` is a silent member whose name the newcomer takes. */
  v.object({ type: v.literal('join'), member: MemberShape, after: Id, replaces: v.nullable(Id) }),
  v.object({
    type: v.literal('resume'),
    id: Id,
    run: Id,
    earlier: Ids,
    addresses: v.array(v.string())
  }),
  v.object({ type: v.literal('addresses'), id: Id, run: Id, addresses: v.array(v.string()) }),
  v.object({
    type: v.literal('health'),
    id: Id,
    run: Id,
    health: v.picklist(['up', 'down', 'lost'])
  }),
  v.object({ type: v.literal('admit'), id: Id }),
  v.object({ type: v.literal('leave'), id: Id }),
  v.object({ type: v.literal('forget'), id: Id }),
  v.object({ type: v.literal('remove'), id: Id }),
  /** `after` is null for the first place. */
  v.object({ type: v.literal('reorder'), id: Id, after: v.nullable(Id) }),
  v.object({ type: v.literal('voters'), before: Ids, voters: Ids }),
  v.object({ type: v.literal('configure'), before: SettingsShape, settings: SettingsShape })
] as const
export type MemberChange = v.InferOutput<(typeof MemberChangeShapes)[number]>

/** Far more batches than a span that nobody can ask may have had since its base. */
const SALVAGE_SEQ_GAP = 2 ** 36

/**
 * `layout` already has the epoch that it is to be decided at. Undefined means that the change does
 * not apply.
 */
export function applyMemberChange(layout: Layout, change: MemberChange): Layout | undefined {
  if (change.type === 'join') return join(layout, change)
  if (change.type === 'voters') {
    const applies = sameIds(layout.voters, change.before) && canDecide(layout, change.voters)
    return applies ? { ...layout, voters: change.voters } : undefined
  }
  if (change.type === 'configure') {
    return hasSettings(layout.settings, change.before)
      ? { ...layout, settings: change.settings }
      : undefined
  }
  const member = memberOf(layout, change.id)
  if (member === undefined) return undefined
  if (change.type === 'remove') return remove(layout, member)
  if (member.health === 'forgotten') return undefined
  switch (change.type) {
    case 'resume':
      return change.earlier.includes(member.run)
        ? resume(layout, { ...member, run: change.run, addresses: change.addresses })
        : undefined
    case 'addresses':
      return member.run === change.run
        ? update(layout, { ...member, addresses: change.addresses })
        : undefined
    case 'health':
      return member.run === change.run && member.health !== change.health
        ? update(layout, { ...member, health: change.health })
        : undefined
    case 'admit':
      return member.stage === 'joining' ? update(layout, { ...member, stage: 'member' }) : undefined
    case 'leave':
      return leave(layout, member)
    case 'forget': {
      if (member.health === 'up') return undefined
      const next = forget(layout, [member.id])
      return canDecide(next, next.voters) ? next : undefined
    }
    case 'reorder':
      return reorder(layout, member, change.after)
  }
}

/** A forgotten member stops for good, so voters of whom most are forgotten would decide nothing. */
function canDecide({ members }: Layout, voters: readonly string[]): boolean {
  const remembered = members.filter(member => member.health !== 'forgotten')
  return hasMajority(voters, new Set(remembered.map(member => member.id)))
}

function leave(layout: Layout, member: Member): Layout | undefined {
  const hasHeir = layout.members.some(other => other !== member && isPlaced(other))
  if (member.stage === 'leaving' || !hasHeir) return undefined
  return update(layout, { ...member, stage: 'leaving' })
}

/** Some member must have a place. Once the last is given up, one that was leaving has to stay. */
function keepOnePlaced(members: Member[]): Member[] {
  if (members.some(isPlaced)) return members
  const leavers = members.filter(member => isPlaced({ ...member, stage: 'member' }))
  const stayer = leavers.find(member => member.health === 'up') ?? leavers.at(0)
  return members.map(member => (member === stayer ? { ...member, stage: 'member' } : member))
}

function insert(members: Member[], member: Member, after: string | null): Member[] {
  return members.toSpliced(members.findIndex(other => other.id === after) + 1, 0, member)
}

function join(
  layout: Layout,
  { member, after, replaces }: Extract<MemberChange, { type: 'join' }>
): Layout | undefined {
  if (memberOf(layout, member.id) !== undefined || memberOf(layout, after) === undefined) {
    return undefined
  }
  const members = layout.members.map(old =>
    old.id === replaces && old.name === member.name
      ? { ...old, name: `${old.name}~${old.id.slice(0, 4)}` }
      : old
  )
  // From two members up a write needs two disks, so the second one counts only once it holds its
  // copy.
  const counted = members.filter(old => old.stage === 'member' && old.health !== 'forgotten')
  const isSecond = counted.length < 2 && layout.settings.replicas > 1
  const stage = isSecond ? 'joining' : 'member'
  return { ...layout, members: insert(members, { ...member, health: 'up', stage }, after) }
}

/**
 * A restarted peer counts as having sealed all that it holds, so each of its spans gets a new
 * version and is aligned.
 */
function resume(layout: Layout, member: Member): Layout {
  return {
    ...update(layout, member),
    spans: layout.spans.map(span =>
      holds(span, member.id) ? { ...span, version: layout.epoch } : span
    )
  }
}

/** Replaces a member. If that takes its place away, its range goes to a neighbour. */
function update(layout: Layout, member: Member): Layout {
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

function remove(layout: Layout, member: Member): Layout | undefined {
  if (!isRemovable(layout, member)) return undefined
  return {
    ...layout,
    members: layout.members.filter(other => other !== member),
    spans: layout.spans.map(span => ({ ...span, away: span.away.filter(id => id !== member.id) }))
  }
}

function reorder(layout: Layout, member: Member, after: string | null): Layout | undefined {
  const others = layout.members.filter(other => other !== member)
  const hasRange = layout.spans.some(span => span.home === member.id)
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
