// Layouts travel, and are stored, as differences. Each member and span is stamped with the epoch
// at which it last changed, so any peer can tell what is new since any epoch, and keeps no log.
import * as v from 'valibot'
import { MAX_FORMER_MEMBERS, MAX_RECENT_MOVES } from '../../limits.js'
import { contains } from '../keys/range.js'
import {
  type Layout,
  LayoutShape,
  type Member,
  MemberShape,
  positionOf,
  type Span,
  SpanShape
} from './layout.js'
import { Count, Id } from './shapes.js'

export const DiffShape = v.object({
  ...LayoutShape.entries,
  /** It applies to any layout from this epoch on. Since 0, it is the whole layout. */
  since: Count,
  /** The order of the members is a chain, from `first` through the id that follows each. */
  first: Id,
  members: v.array(v.tuple([MemberShape, v.nullable(Id)])),
  spans: v.array(SpanShape)
})
export type Diff = v.InferOutput<typeof DiffShape>

const successorAt = (members: Member[], at: number): string | null => members[at + 1]?.id ?? null

/** Stamps what is not as it was in `before`; without that, everything. */
export function stamped(layout: Layout, before?: Layout): Layout {
  const stamp = layout.epoch
  const oldMembers = before?.members ?? []
  const oldSpans = new Set(before?.spans)
  const isSame = (member: Member, at: number): boolean => {
    const was = positionOf(oldMembers, member.id)
    // A member that has moved or gone shows only in the link of the one that came before it.
    const hasSameSuccessor = successorAt(oldMembers, was) === successorAt(layout.members, at)
    return oldMembers[was] === member && member.stamp !== undefined && hasSameSuccessor
  }
  const members = layout.members.map((member, at) =>
    isSame(member, at) ? member : { ...member, stamp }
  )
  return {
    ...layout,
    // The same list keeps what has been derived from it.
    members: members.every((member, at) => member === layout.members[at])
      ? layout.members
      : members,
    spans: layout.spans.map(span =>
      oldSpans.has(span) && span.stamp !== undefined ? span : { ...span, stamp }
    )
  }
}

/** Whether a member or span may have changed after the epoch `since`. */
export function isNewer({ stamp }: { stamp?: number }, since: number): boolean {
  return (stamp ?? Infinity) > since
}

export function diffSince(layout: Layout, since: number): Diff {
  const members: Diff['members'] = []
  for (const [at, member] of layout.members.entries()) {
    if (isNewer(member, since)) members.push([member, successorAt(layout.members, at)])
  }
  const { access, ...rest } = layout
  return {
    ...rest,
    ...(access !== undefined && isNewer(access, since) && { access }),
    since,
    first: layout.members[0].id,
    members,
    spans: layout.spans.filter(span => isNewer(span, since)),
    former: layout.former.filter(({ epoch }) => epoch > since),
    recent: layout.recent.filter(({ epoch }) => epoch > since)
  }
}

/** The layout that `diff` leads to, if that is newer than `base` and `base` is not too old. */
export function applyDiff(base: Layout | undefined, diff: Diff): Layout | undefined {
  const { since, first, ...layout } = diff
  const known = base?.epoch ?? 0
  if (known < since || known >= diff.epoch) return undefined
  const upTo = <T extends { epoch: number }>(old: T[] = []): T[] =>
    old.filter(({ epoch }) => epoch <= since)
  const access = diff.access ?? base?.access
  return {
    ...layout,
    ...(access !== undefined && { access }),
    members: relink(base?.members ?? [], first, diff.members),
    spans: overlay(base?.spans ?? [], diff.spans),
    former: [...upTo(base?.former), ...diff.former].slice(-MAX_FORMER_MEMBERS),
    recent: [...upTo(base?.recent), ...diff.recent].slice(-MAX_RECENT_MOVES)
  }
}

function relink(old: Member[], first: string, changed: Diff['members']): Member[] {
  if (changed.length === 0 && old.at(0)?.id === first) return old
  const links = new Map(changed.map(link => [link[0].id, link]))
  const members: Member[] = []
  // Bounded, in case a broken peer sends a chain that is a circle.
  for (let id: string | null = first; id !== null && members.length < old.length + links.size;) {
    const at = positionOf(old, id)
    const [member, next]: Diff['members'][number] = links.get(id) ?? [old[at], successorAt(old, at)]
    members.push(member)
    id = next
  }
  return members
}

/** The `changed` spans, and between them those of `old`. */
function overlay(old: Span[], changed: Span[]): Span[] {
  const spans: Span[] = []
  let next = 0
  for (const span of old) {
    while (next < changed.length && changed[next].low <= span.low) spans.push(changed[next++])
    if (next === 0 || !contains(changed[next - 1], span.low)) spans.push(span)
  }
  return spans.concat(changed.slice(next))
}
