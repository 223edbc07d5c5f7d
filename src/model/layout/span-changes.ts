import * as v from 'valibot'
import {
  type Base,
  holdersOf,
  type Layout,
  memberOf,
  nameOf,
  sameIds,
  type Size,
  SizeShape,
  type Span,
  spanAfter,
  spanAt
} from './layout.js'
import { Count, Id, Ids } from './shapes.js'

/** Every change names the span by its start and by the version that it expects. */
const expected = { low: v.string(), version: Count }
/** A `firm` home stands even if its holders have no room yet, so the span is not `moving`. */
const homed = { home: Id, firm: v.optional(v.boolean()) }
const ContentsShape = v.object({ ...SizeShape.entries, seq: Count })
export type Contents = v.InferOutput<typeof ContentsShape>

export const SpanChangeShapes = [
  /** Commits a handover or, with the holders that the span has, aborts one. */
  v.object({
    type: v.literal('holders'),
    ...expected,
    owner: Id,
    copies: Ids,
    away: Ids,
    size: SizeShape,
    copied: SizeShape
  }),
  /** Cuts `part` off one side, for the range of `home`. */
  v.object({
    type: v.literal('split'),
    ...expected,
    at: v.string(),
    side: v.picklist(['low', 'high']),
    ...homed,
    whole: ContentsShape,
    part: SizeShape
  }),
  v.object({
    type: v.literal('merge'),
    ...expected,
    nextVersion: Count,
    first: ContentsShape,
    second: ContentsShape
  }),
  v.object({ type: v.literal('rehome'), ...expected, ...homed })
] as const
export type SpanChange = v.InferOutput<(typeof SpanChangeShapes)[number]>
type Of<T> = Extract<SpanChange, { type: T }>

export const NOTHING: Size = { keys: 0, bytes: 0 }

function hasVersion(span: Span, version: number): boolean {
  return span.version === version
}

/**
 * `layout` already has the epoch that it is to be decided at. Undefined means that the change does
 * not apply.
 */
export function applySpanChange(layout: Layout, change: SpanChange): Layout | undefined {
  const span = spanAt(layout, change.low)
  // Otherwise a slow proposal could undo what was decided in the meantime.
  if (span.low !== change.low || !hasVersion(span, change.version)) return undefined
  switch (change.type) {
    case 'holders':
      return changeHolders(layout, span, change)
    case 'split':
      return split(layout, span, change)
    case 'merge':
      return merge(layout, span, change)
    case 'rehome':
      return span.home === change.home
        ? undefined
        : replace(layout, span, 1, { ...span, ...homeOf(span, change) })
  }
}

function homeOf(span: Span, change: Of<'split' | 'rehome'>): Pick<Span, 'home' | 'moving'> {
  const { home, firm } = change
  return { home, moving: home !== span.owner && firm !== true }
}

function replace(layout: Layout, span: Span, count: number, ...spans: Span[]): Layout {
  return { ...layout, spans: layout.spans.toSpliced(layout.spans.indexOf(span), count, ...spans) }
}

function add(a: Size, b: Size): Size {
  return { keys: a.keys + b.keys, bytes: a.bytes + b.bytes }
}

function changeHolders(
  layout: Layout,
  span: Span,
  { owner, copies, away, size, copied }: Of<'holders'>
): Layout | undefined {
  if ([owner, ...copies].every(id => memberOf(layout, id)?.health === 'forgotten')) return undefined
  const arrived = span.moving && owner === span.home
  const next = {
    ...replace(layout, span, 1, {
      ...span,
      owner,
      copies,
      away: away.filter(id => memberOf(layout, id) !== undefined),
      version: layout.epoch,
      moving: span.moving && !arrived
    }),
    copied: add(layout.copied, copied)
  }
  if (!arrived) return next
  const event = {
    epoch: layout.epoch,
    type: 'shift' as const,
    from: nameOf(layout, span.owner),
    to: nameOf(layout, owner),
    keys: size.keys
  }
  return {
    ...next,
    moved: { ...layout.moved, ...add(layout.moved, size), shifts: layout.moved.shifts + 1 },
    recent: [...layout.recent, event]
  }
}

function baseOf(size: Size, parents: number[]): Base {
  return {
    keys: size.keys,
    bytes: size.bytes,
    seq: Math.max(...parents) + 1,
    parents,
    salvager: null
  }
}

function split(layout: Layout, span: Span, change: Of<'split'>): Layout {
  const { at, side, whole, part } = change
  const common = { ...span, version: layout.epoch }
  const given = { ...common, ...homeOf(span, change), base: baseOf(part, [whole.seq]) }
  const kept = {
    ...common,
    base: baseOf({ keys: whole.keys - part.keys, bytes: whole.bytes - part.bytes }, [whole.seq])
  }
  const [first, second] = side === 'low' ? [given, kept] : [kept, given]
  return replace(layout, span, 1, { ...first, high: at }, { ...second, low: at })
}

export function areMergeable(span: Span, next: Span | undefined): next is Span {
  if (next === undefined || span.home !== next.home) return false
  const haveSameHolders = span.owner === next.owner && sameIds(holdersOf(span), holdersOf(next))
  return haveSameHolders && sameIds(span.away, next.away)
}

function merge(
  layout: Layout,
  span: Span,
  { nextVersion, first, second }: Of<'merge'>
): Layout | undefined {
  const next = spanAfter(layout, span)
  if (!areMergeable(span, next) || !hasVersion(next, nextVersion)) return undefined
  return replace(layout, span, 2, {
    ...span,
    high: next.high,
    version: layout.epoch,
    base: baseOf(add(first, second), [first.seq, second.seq])
  })
}
