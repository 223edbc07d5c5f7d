import * as v from 'valibot'
import type { Settings } from '../../api.js'
import type { Bytes } from '../keys/bytes.js'
import { indexAt, overlaps, type Range } from '../keys/range.js'
import { AccessShape, GrantShape } from './access.js'
import { derived } from './derived.js'
import { SettingsShape } from './settings.js'
import { Amount, Count, Id, Ids, rangeFields } from './shapes.js'
import { TraitsShape } from './traits.js'

/**
 * `id` is the random id of a data directory, so a peer that comes back without its data is another
 * member.
 */
export const ContactShape = v.object({ id: Id, peerId: Id, addresses: v.array(v.string()) })
export type Contact = v.InferOutput<typeof ContactShape>

/** The epoch at which a member or span last changed. See `diff.ts`. Format 1 has none. */
const stamp = v.optional(Count)

export const CauseShape = v.picklist(['disk', 'link', 'processor'])
export type Cause = v.InferOutput<typeof CauseShape>

export const MemberShape = v.object({
  ...ContactShape.entries,
  ...TraitsShape.entries,
  name: v.string(),
  /** A random id for each start of the peer. Only the run named here may hold spans. */
  run: Id,
  /** Of the package, in that run. Earlier releases did not store it. */
  version: v.optional(Id),
  /** `down` is within its grace period, `lost` past it, and `forgotten` given up for good. */
  health: v.picklist(['up', 'down', 'lost', 'forgotten']),
  /** Why it is set aside. It runs, but counts as `down` or `lost` until it keeps pace again. */
  slow: v.optional(CauseShape),
  /** One that is `joining` does not yet count among the disks that a write needs. */
  stage: v.picklist(['joining', 'member', 'leaving']),
  /**
   * When it last came up or went down, by the wall clock of whoever said so. It ranks candidates
   * for the vote and times `forgetAfterMs`, neither of which safety rests on.
   */
  since: v.optional(Amount),
  stamp
})
export type Member = v.InferOutput<typeof MemberShape>

/** One that has `left` stays out. One that was `dropped` joins again if it returns. */
const FormerShape = v.object({
  id: Id,
  name: v.string(),
  how: v.picklist(['left', 'dropped']),
  epoch: Count
})
export type Former = v.InferOutput<typeof FormerShape>

export const SizeShape = v.object({ keys: Count, bytes: Count })
export type Size = v.InferOutput<typeof SizeShape>

/** What every holder had when a span got its bounds. */
const BaseShape = v.object({
  ...SizeShape.entries,
  /**
   * The number of the last batch of writes. It only ever rises for a key, whatever span the key is
   * in.
   */
  seq: Count,
  /** The last batch of each span that this one was cut or merged from. */
  parents: v.array(Count),
  /** Null if there are parents. A span without any starts from whatever this member has of it. */
  salvager: v.nullable(Id)
})
export type Base = v.InferOutput<typeof BaseShape>

/**
 * Who holds some keys. `version` is the epoch at which the holders or bounds were last decided. It
 * only rises for a key, so of two pointers to that key the one with the higher version is right.
 */
export const PointerShape = v.object({ ...rangeFields, owner: Id, copies: Ids, version: Count })
export type Pointer = v.InferOutput<typeof PointerShape>

export const SpanShape = v.object({
  ...PointerShape.entries,
  /**
   * The member whose range this is part of. Owners hand spans over until each is held by its home
   * and by those that `ring.ts` gives its copies.
   */
  home: Id,
  /** Whether the span was sent to its home to balance, join or leave, and has yet to arrive. */
  moving: v.boolean(),
  /** Former holders that keep their keys and may catch up, the latest last. None is a holder. */
  away: Ids,
  base: BaseShape,
  stamp
})
export type Span = v.InferOutput<typeof SpanShape>

export const LayoutShape = v.object({
  /** Rises with each layout that is decided. No two layouts share one. */
  epoch: Count,
  /** In the order of their ranges. */
  members: v.array(MemberShape),
  /** One, three or five of the members. A majority of them decides the next layout. */
  voters: Ids,
  /**
   * Former members that were given up on. One that returns keeps its data, unlike one that left.
   */
  forgotten: Ids,
  /** The latest of the others that have been members, oldest first. */
  former: v.optional(v.array(FormerShape), () => []),
  /** In key order, and covering every key once. Their homes follow the order of `members`. */
  spans: v.pipe(v.array(SpanShape), v.minLength(1)),
  settings: SettingsShape,
  /** Left out until there is a limited invite or a rotation; and in a diff, unless it changed. */
  access: v.optional(AccessShape),
  /** In place of `access`, in what a guest is shown: its own grant. */
  guest: v.optional(GrantShape),
  /**
   * Locks are given only with higher tokens, and a ttl after keys of locks were last lost, by the
   * wall clock. See `lock-floor.ts`.
   */
  lockFloor: v.optional(v.object({ token: Count, lostAt: Amount })),
  /** Totals since the mesh was founded: what reached a new home, and all that handovers sent. */
  moved: v.object({ ...SizeShape.entries, shifts: Count, reorders: Count }),
  copied: SizeShape,
  /** The last few moves, oldest first, for the dashboard. `from` and `to` are names. */
  recent: v.array(
    v.object({
      epoch: Count,
      type: v.picklist(['shift', 'reorder']),
      from: v.string(),
      to: v.string(),
      keys: Count
    })
  )
})
/** Who holds what. Never changed in place. `invariants.ts` checks what holds between the fields. */
export type Layout = v.InferOutput<typeof LayoutShape>

export function foundingLayout(founder: Member, settings: Required<Settings>): Layout {
  const { id } = founder
  const base = { seq: 0, keys: 0, bytes: 0, parents: [], salvager: id }
  return {
    epoch: 1,
    members: [founder],
    voters: [id],
    forgotten: [],
    former: [],
    spans: [
      {
        low: '',
        high: null,
        owner: id,
        copies: [],
        version: 1,
        home: id,
        moving: false,
        away: [],
        base
      }
    ],
    settings,
    moved: { keys: 0, bytes: 0, shifts: 0, reorders: 0 },
    copied: { keys: 0, bytes: 0 },
    recent: []
  }
}

const positionsOf = derived((members: Member[]) => new Map(members.map(({ id }, at) => [id, at])))

/** Where the member stands in `members`, or -1. */
export function positionOf(members: Member[], id: string): number {
  return positionsOf(members).get(id) ?? -1
}

export function memberOf({ members }: Pick<Layout, 'members'>, id: string): Member | undefined {
  return members[positionOf(members, id)]
}

export function isUp(layout: Layout, id: string): boolean {
  return memberOf(layout, id)?.health === 'up'
}

/** Whether it runs, as far as the mesh knows. */
export function isPresent({ health, slow }: Member): boolean {
  return health === 'up' || (slow !== undefined && health !== 'forgotten')
}

export function isSlow(layout: Layout, id: string): boolean {
  return memberOf(layout, id)?.slow !== undefined
}

export function formerOf(layout: Layout, id: string): Former | undefined {
  return layout.former.findLast(former => former.id === id)
}

const rangesOf = derived((spans: Span[]) => {
  const ranges = new Map<string, Span[]>()
  for (const span of spans) {
    if (ranges.get(span.home)?.push(span) === undefined) ranges.set(span.home, [span])
  }
  return ranges
})

/** The spans whose home is this member, in key order. */
export function rangeOf(layout: Layout, home: string): readonly Span[] {
  return rangesOf(layout.spans).get(home) ?? []
}

export function nameOf(layout: Layout, id: string): string {
  return memberOf(layout, id)?.name ?? id
}

export function contactOf({ id, peerId, addresses }: Contact): Contact {
  return { id, peerId, addresses }
}

export function pointerOf({ low, high, owner, copies, version }: Pointer): Pointer {
  return { low, high, owner, copies, version }
}

export function spanAt(layout: Layout, key: Bytes): Span {
  return layout.spans[indexAt(layout.spans, key)]
}

export function spanAfter({ spans }: Layout, span: Span): Span | undefined {
  return spans.at(indexAt(spans, span.low) + 1)
}

/** The spans that overlap `range`. */
export function spansWithin({ spans }: Layout, range: Range): Span[] {
  const end = range.high === null ? spans.length : indexAt(spans, range.high) + 1
  return spans.slice(indexAt(spans, range.low), end).filter(span => overlaps(span, range))
}

/** The one of the ordered, gapless `ranges` in which a walk through `range` starts. */
export function startOf<T extends Range>(ranges: readonly T[], range: Range, reverse: boolean): T {
  if (!reverse) return ranges[indexAt(ranges, range.low)]
  if (range.high === null) return ranges[ranges.length - 1]
  const at = indexAt(ranges, range.high)
  return ranges[ranges[at].low === range.high && at > 0 ? at - 1 : at]
}

/** The span that starts at `low`, if it still has that version. */
export function spanIf(
  layout: Layout,
  { low, version }: { low: Bytes; version: number }
): Span | undefined {
  const span = spanAt(layout, low)
  return span.low === low && span.version === version ? span : undefined
}

export function holdersOf(span: Pick<Pointer, 'owner' | 'copies'>): string[] {
  return [span.owner, ...span.copies]
}

export function holds(span: Pick<Pointer, 'owner' | 'copies'>, id: string): boolean {
  return span.owner === id || span.copies.includes(id)
}

export function idsOf(members: readonly Member[]): string[] {
  return members.map(member => member.id)
}

export function sameIds(a: readonly string[], b: readonly string[]): boolean {
  return a.length === b.length && a.every(id => b.includes(id))
}
