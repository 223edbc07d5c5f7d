import { sameBounds } from '../keys/range.js'
import { holdersOf, isUp, type Layout, rangeOf, type Span } from '../layout/layout.js'
import { placed } from '../layout/placement.js'
import type { Load } from '../protocol/peer-messages.js'
import type { BusyKey, PeerLoad } from './moves.js'

/** A layout, and what each member that answered said of itself. */
export interface Survey {
  layout: Layout
  loads: ReadonlyMap<string, Load>
}

export type SpanLoad = Load['spans'][number]
export type SpanSize = Pick<SpanLoad, 'keys' | 'bytes' | 'work' | 'busyKeys'>

/** What `holder` said of the span, if it spoke of this version. */
export function loadOf({ loads }: Survey, span: Span, holder = span.owner): SpanLoad | undefined {
  return loads
    .get(holder)
    ?.spans.find(load => load.low === span.low && load.version === span.version)
}

/**
 * The span's load as nearly as is known. A report of another version will do if the bounds are the
 * same, and a span whose bounds are too new for that has its size in the layout.
 */
export function sizeOf(survey: Survey, span: Span): SpanSize {
  const reported = loadOf(survey, span)
  if (reported !== undefined) return reported
  for (const id of holdersOf(span)) {
    const load = survey.loads.get(id)?.spans.find(load => sameBounds(load, span))
    if (load !== undefined) return load
  }
  return { ...span.base, work: 0, busyKeys: [] }
}

/** The placed members' ranges, in order, for a policy. A span on its way counts at its home. */
export function rangeLoads(survey: Survey): PeerLoad[] {
  const { layout, loads } = survey
  const isAvailable = (id: string): boolean => isUp(layout, id) && loads.has(id)
  return placed(layout).map(({ id, zone, transient, weight }) => {
    const spans = rangeOf(layout, id)
    const { largest = 0, stored = 0, capacity = Infinity } = loads.get(id) ?? {}
    const isFrozen = !isAvailable(id) || spans.some(span => !holdersOf(span).some(isAvailable))
    const peer = { keys: 0, bytes: 0, work: 0, hottest: 0, largest, stored, capacity, isFrozen }
    const busyKeys: BusyKey[] = []
    for (const span of spans) {
      const size = sizeOf(survey, span)
      for (const { work, below } of size.busyKeys) {
        busyKeys.push({ work, below: peer.work + below })
        peer.hottest = Math.max(peer.hottest, work)
      }
      peer.keys += size.keys
      peer.bytes += size.bytes
      peer.work += size.work
    }
    return { ...peer, busyKeys, zone, transient, weight }
  })
}

/** Whether every owner that answered spoke of the present version of its spans. */
export function addsUp(survey: Survey): boolean {
  return survey.layout.spans.every(
    span => !survey.loads.has(span.owner) || loadOf(survey, span) !== undefined
  )
}
