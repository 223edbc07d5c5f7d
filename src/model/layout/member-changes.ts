import * as v from 'valibot'
import { overlaps } from '../keys/range.js'
import { drop, forget, leave, orphanedBy, remove } from './departures.js'
import { isSmall } from './concerned.js'
import {
  CauseShape,
  formerOf,
  holds,
  type Layout,
  type Member,
  memberOf,
  MemberShape,
  sameIds
} from './layout.js'
import { LOCK_KEYS, raiseTokens, withLostLocks } from './lock-floor.js'
import { insert, reorder, succeed, update } from './order.js'
import { counted } from './placement.js'
import { hasSettings, SettingsShape } from './settings.js'
import { Amount, Count, Id, Ids } from './shapes.js'
import { TraitsShape, withTraits } from './traits.js'
import { canDecide, votersAmong } from './voters.js'

const since = v.optional(Amount)

export const MemberChangeShapes = [
  /**
   * `replaces` is a silent member whose name the newcomer takes. `known` is the last epoch that the
   * newcomer had heard of when it asked.
   */
  v.object({
    type: v.literal('join'),
    member: MemberShape,
    after: Id,
    replaces: v.nullable(Id),
    known: Count
  }),
  v.object({
    type: v.literal('resume'),
    id: Id,
    run: Id,
    earlier: Ids,
    version: v.optional(Id),
    traits: TraitsShape,
    /** Inside an application's node, it may differ from run to run. */
    peerId: v.optional(Id),
    addresses: v.array(v.string()),
    since
  }),
  v.object({ type: v.literal('addresses'), id: Id, run: Id, addresses: v.array(v.string()) }),
  /** An `heir` takes the place of one that is lost. Without `slow`, it is not set aside. */
  v.object({
    type: v.literal('health'),
    id: Id,
    run: Id,
    health: v.picklist(['up', 'down', 'lost']),
    heir: v.optional(Id),
    slow: v.optional(CauseShape),
    since
  }),
  /** It is stopping cleanly. If the voters need it, the vote goes to some of those `present`. */
  v.object({ type: v.literal('stop'), id: Id, run: Id, present: Ids, since }),
  v.object({ type: v.literal('admit'), id: Id }),
  v.object({ type: v.literal('leave'), id: Id }),
  v.object({ type: v.literal('forget'), id: Id, since }),
  v.object({ type: v.literal('remove'), id: Id }),
  v.object({ type: v.literal('drop'), id: Id, run: Id, before: Ids, voters: Ids }),
  /** `after` is null for the first place. */
  v.object({ type: v.literal('reorder'), id: Id, after: v.nullable(Id) }),
  v.object({ type: v.literal('voters'), before: Ids, voters: Ids }),
  v.object({ type: v.literal('configure'), before: SettingsShape, settings: SettingsShape }),
  v.object({ type: v.literal('raiseTokens'), token: Count })
] as const
type MemberChange = v.InferOutput<(typeof MemberChangeShapes)[number]>
type Of<T> = Extract<MemberChange, { type: T }>

/**
 * `layout` already has the epoch that it is to be decided at. Undefined means that the change does
 * not apply.
 */
export function applyMemberChange(layout: Layout, change: MemberChange): Layout | undefined {
  if (change.type === 'join') return join(layout, change)
  if (change.type === 'voters') return changeVoters(layout, change)
  if (change.type === 'raiseTokens') return raiseTokens(layout, change.token)
  if (change.type === 'configure') {
    return hasSettings(layout.settings, change.before)
      ? { ...layout, settings: { ...layout.settings, ...change.settings } }
      : undefined
  }
  const member = memberOf(layout, change.id)
  if (member === undefined) return change.type === 'forget' ? keepOut(layout, change.id) : undefined
  if (change.type === 'remove') return remove(layout, member)
  if (member.health === 'forgotten') return undefined
  if (change.type === 'resume') return resume(layout, member, change)
  if ('run' in change && change.run !== member.run) return undefined
  switch (change.type) {
    case 'addresses':
      return update(layout, { ...member, addresses: change.addresses })
    case 'health':
      return changeHealth(layout, member, change)
    case 'stop':
      return stop(layout, member, change)
    case 'admit':
      return member.stage === 'joining' ? update(layout, { ...member, stage: 'member' }) : undefined
    case 'leave':
      return leave(layout, member)
    case 'forget': {
      if (member.health === 'up') return undefined
      const next = forget(layout, [member.id])
      if (!canDecide(next, next.voters)) return undefined
      const losesLocks = orphanedBy(layout, [member.id]).some(span => overlaps(span, LOCK_KEYS))
      return losesLocks ? withLostLocks(next, change.since) : next
    }
    case 'drop': {
      const next = drop(layout, member)
      return next && changeVoters(next, change)
    }
    case 'reorder':
      return reorder(layout, member, change.after)
  }
}

function changeVoters(
  layout: Layout,
  { before, voters }: Of<'voters' | 'drop'>
): Layout | undefined {
  const applies = sameIds(layout.voters, before) && canDecide(layout, voters)
  return applies ? { ...layout, voters } : undefined
}

/** One that was dropped, and is then forgotten, does not join again. */
function keepOut(layout: Layout, id: string): Layout | undefined {
  const mayReturn = formerOf(layout, id)?.how === 'dropped' && !layout.forgotten.includes(id)
  return mayReturn ? { ...layout, forgotten: [...layout.forgotten, id] } : undefined
}

function join(layout: Layout, { member, after, replaces, known }: Of<'join'>): Layout | undefined {
  // A late copy of its request must not bring back one that has been a member since.
  const isLate = (formerOf(layout, member.id)?.epoch ?? 0) > known
  if (isLate || layout.forgotten.includes(member.id)) return undefined
  if (memberOf(layout, member.id) !== undefined || memberOf(layout, after) === undefined) {
    return undefined
  }
  const members = layout.members.map(old =>
    old.id === replaces && old.name === member.name ? { ...old, name: asideName(old) } : old
  )
  // One that would raise the number of disks that a write needs counts only once it has its copy.
  const { replicas, minHolders } = layout.settings
  const isNeeded = counted(layout) < Math.min(replicas, Math.max(2, minHolders))
  const stage = isNeeded ? 'joining' : 'member'
  return { ...layout, members: insert(members, { ...member, health: 'up', stage }, after) }
}

/** The name of a member whose own name another has taken. */
export function asideName({ name, id }: Pick<Member, 'name' | 'id'>): string {
  return `${name}~${id.slice(0, 4)}`
}

/**
 * A restarted peer counts as having sealed all that it holds, so each of its spans gets a new
 * version and is aligned.
 */
function resume(layout: Layout, member: Member, change: Of<'resume'>): Layout | undefined {
  const { run, version, traits, addresses, peerId = member.peerId } = change
  if (!change.earlier.includes(member.run)) return undefined
  const restarted = member.health === 'up' ? dated(member, change) : member
  return {
    ...update(layout, withTraits({ ...restarted, run, version, peerId, addresses }, traits)),
    spans: layout.spans.map(span =>
      holds(span, member.id) ? { ...span, version: layout.epoch } : span
    )
  }
}

function dated(member: Member, { since }: { since?: number }): Member {
  return since === undefined ? member : { ...member, since }
}

function changeHealth(layout: Layout, member: Member, change: Of<'health'>): Layout | undefined {
  const { health, heir, slow } = change
  if (member.health === health && member.slow === slow) return undefined
  // Only one that is down is given up: it may have come back since that was proposed.
  if (health === 'lost' && member.health === 'up') return undefined
  const next = heir === undefined ? layout : succeed(layout, member, heir)
  return update(next, withCause({ ...dated(member, change), health }, slow))
}

function withCause(member: Member, slow: Member['slow']): Member {
  const next = { ...member, slow }
  if (slow === undefined) delete next.slow
  return next
}

function stop(layout: Layout, member: Member, change: Of<'stop'>): Layout | undefined {
  if (member.health !== 'up' && member.slow === undefined) return undefined
  const health = member.health === 'lost' ? 'lost' : 'down'
  const next = update(layout, withCause({ ...dated(member, change), health }, undefined))
  // The next planner would replace a voter too, but in a large mesh it needs long to take over.
  const mustPassVote = !isSmall(layout) && layout.voters.includes(member.id)
  return { ...next, voters: votersAmong(next, change.present, mustPassVote) }
}
