import type { Layout, Span } from '../layout/layout.js'
import { placed } from '../layout/placement.js'
import type { Load } from '../protocol/peer-messages.js'
import type { PeerLoad } from './moves.js'

/** A layout, and what each member that answered said of itself. */
export interface Survey {
  layout: Layout
  loads: ReadonlyMap<string, Load>
}

export type SpanLoad = Load['spans'][number]

/** What `holder` said of the span, if it spoke of this version. */
export function loadOf({ loads }: Survey, span: Span, holder = span.owner): SpanLoad | undefined {
  return loads
    .get(holder)
    ?.spans.find(load => load.low === span.low && load.version === span.version)
}

/**
 * The placed members' ranges, in order, for a policy. Undefined unless every one of them is
 * accounted for.
 */
export function rangeLoads(survey: Survey): PeerLoad[] | undefined {
  const peers = new Map<string, PeerLoad>()
  for (const { id } of placed(survey.layout)) {
    const load = survey.loads.get(id)
    if (load === undefined) return undefined
    peers.set(id, {
      keys: 0,
      bytes: 0,
      work: 0,
      hottest: 0,
      busyKeys: [],
      largest: load.largest,
      stored: load.stored,
      capacity: load.capacity
    })
  }
  for (const span of survey.layout.spans) {
    const load = loadOf(survey, span)
    const peer = peers.get(span.home)
    if (load === undefined || peer === undefined) return undefined
    peer.keys += load.keys
    peer.bytes += load.bytes
    peer.busyKeys = peer.busyKeys?.concat(
      load.busyKeys.map(({ work, below }) => ({ work, below: peer.work + below }))
    )
    peer.hottest = Math.max(peer.hottest, ...load.busyKeys.map(key => key.work))
    peer.work += load.work
  }
  return [...peers.values()]
}
