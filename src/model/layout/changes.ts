// The ways from one layout to the next. A change is worked out from the layout alone, and one that
// no longer applies is passed over, so any proposer can decide it, however late it comes.
import * as v from 'valibot'
import { MAX_FORMER_MEMBERS, MAX_RECENT_MOVES } from '../../limits.js'
import { AccessChangeShapes, applyAccessChange, isAccessChange } from './access-changes.js'
import { forget } from './departures.js'
import { stamped } from './diff.js'
import { flawOf } from './invariants.js'
import type { Layout } from './layout.js'
import { withLostLocks } from './lock-floor.js'
import { applyMemberChange, MemberChangeShapes } from './member-changes.js'
import { applySpanChange, SpanChangeShapes } from './span-changes.js'

export const ChangeShape = v.variant('type', [
  ...MemberChangeShapes,
  ...SpanChangeShapes,
  ...AccessChangeShapes
])
export type LayoutChange = v.InferOutput<typeof ChangeShape>

/** Far more epochs than lost voters may have decided without telling the survivors. */
const RECOVERY_EPOCH_GAP = 1_000_000

/** The layout that follows `layout` by those of `changes` that apply, or undefined if none does. */
export function nextLayout(layout: Layout, changes: readonly LayoutChange[]): Layout | undefined {
  const start = { ...layout, epoch: layout.epoch + 1 }
  // Looking for flaws takes as long as the layout is large, so as a rule it is done once.
  let next = applyAll(start, changes, () => true)
  if (flawOf(next) !== undefined) next = applyAll(start, changes, it => flawOf(it) === undefined)
  if (next === start) return undefined
  const recent = next.recent.slice(-MAX_RECENT_MOVES)
  return stamped({ ...next, recent, former: next.former.slice(-MAX_FORMER_MEMBERS) }, layout)
}

function applyAll(
  start: Layout,
  changes: readonly LayoutChange[],
  isSound: (layout: Layout) => boolean
): Layout {
  let next = start
  for (const change of changes) {
    const changed = apply(next, change)
    if (changed !== undefined && isSound(changed)) next = changed
  }
  return next
}

function apply(layout: Layout, change: LayoutChange): Layout | undefined {
  if (isAccessChange(change)) return applyAccessChange(layout, change)
  return 'low' in change ? applySpanChange(layout, change) : applyMemberChange(layout, change)
}

/**
 * The one layout that is not decided by vote: `survivor` becomes the only voter, and `gone` are
 * forgotten. They may have given locks that the others never heard of.
 */
export function recoveredLayout(
  layout: Layout,
  survivor: string,
  gone: readonly string[],
  wall?: number
): Layout {
  const members = layout.members.map(member =>
    member.id === survivor ? { ...member, health: 'up' as const, stage: 'member' as const } : member
  )
  const epoch = layout.epoch + RECOVERY_EPOCH_GAP
  const next = forget({ ...layout, epoch, members, voters: [survivor] }, gone)
  return stamped(withLostLocks(next, wall))
}
