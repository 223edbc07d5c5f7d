// What becomes of a peer's replicas when the layout changes.
import { covers, type Range, sameBounds, uncovered } from '../../../model/keys/range.js'
import { holds, type Size, type Span } from '../../../model/layout/layout.js'
import { NOTHING } from '../../../model/layout/span-changes.js'
import { markAfter } from '../../../model/protocol/log.js'
import { type Clock, type Random, randomId } from '../../runtime/clock.js'
import type { RecordWrite } from '../../runtime/store.js'
import { Clocks } from '../expiry/clocks.js'
import type { LogRecords } from '../log/log-records.js'
import { Log } from '../log/log.js'
import { BEHIND, Replica, type ReplicaState } from './replica.js'

export interface Peer {
  id: string
  clock: Clock
  random: Random
  logRecords: LogRecords
}

type State = Pick<ReplicaState, 'role' | 'seq' | 'size'> & Partial<ReplicaState>

export function newReplica({ random, logRecords }: Peer, span: Span, state: State): Replica {
  const { low, high, version } = span
  const log = state.log ?? Log.startingAt(logRecords, span, state.seq)
  return new Replica({ id: randomId(random), low, high, version, counted: true, ...state, log })
}

/** The peer's replica of `span`, if it is to have one. `overlapping` are in key order. */
export function successorOf(
  peer: Peer,
  span: Span,
  overlapping: Replica[],
  records: RecordWrite[]
): Replica | undefined {
  const same = overlapping.find(replica => sameBounds(replica, span))
  // A member that is dropped is no longer away from its spans, whose versions stay.
  const isForgotten = same?.role === 'retired' && !span.away.includes(peer.id)
  // This keeps a receiver's keys until it has learnt the outcome of the handover.
  if (same?.version === span.version && !isForgotten) return same
  if (span.away.includes(peer.id)) return keptWhileAway(peer, span, overlapping)
  if (!holds(span, peer.id)) return undefined
  // One that stopped before the span's base has had the same bounds, but as another span.
  if (same === undefined || same.role === 'retired' || same.seq < span.base.seq) {
    return derived(peer, span, overlapping, records)
  }
  same.hold(span.version)
  return same
}

/** For new bounds. Every holder was aligned when they were set, so it has what the base says. */
function derived(peer: Peer, span: Span, overlapping: Replica[], records: RecordWrite[]): Replica {
  const { base, low, high } = span
  const now = peer.clock.now()
  const holder = { role: 'holder' as const, seq: base.seq }
  if (base.salvager === peer.id) {
    const clocks = Clocks.inherit(overlapping, span, now)
    return newReplica(peer, span, { ...holder, size: NOTHING, counted: false, clocks })
  }
  const parents = overlapping.filter(({ role }) => role === 'holder' || role === 'ready')
  const differsFromBase =
    parents.length !== base.parents.length ||
    parents.some((parent, i) => parent.seq !== base.parents[i])
  if (!areAllOf(span, parents) || differsFromBase) {
    return newReplica(peer, span, { ...holder, seq: BEHIND, size: NOTHING })
  }
  const replica = newReplica(peer, span, {
    ...holder,
    ...inheritance(peer, span, parents, () => BEHIND),
    size: { keys: base.keys, bytes: base.bytes },
    watchedUntil: Math.max(...parents.map(parent => parent.watchedUntil))
  })
  replica.lease.inherit(parents.map(parent => parent.lease))
  // Once this entry is dropped, the parents' floors become one.
  const entry = { low, high, seq: base.seq, keys: '', values: '', fenced: [] }
  const mark = markAfter(parents.map(parent => parent.log.last))
  replica.log.append({ mark, ...entry }, now, records)
  return replica
}

/** A former holder keeps its keys through splits and merges, since the owners' logs last too. */
function keptWhileAway(peer: Peer, span: Span, overlapping: Replica[]): Replica | undefined {
  const parents = overlapping.filter(({ seq }) => seq !== BEHIND)
  if (!areAllOf(span, parents)) return undefined
  if (sameBounds(parents[0], span)) {
    parents[0].retire(span.version)
    return parents[0]
  }
  const sum = (unit: keyof Size): number => parents.reduce((all, { size }) => all + size[unit], 0)
  const isUncut = (parent: Replica): boolean => covers(span, parent)
  return newReplica(peer, span, {
    role: 'retired',
    seq: Math.max(...parents.map(parent => parent.seq)),
    ...inheritance(peer, span, parents, parent => parent.sureSeq),
    size: { keys: sum('keys'), bytes: sum('bytes') },
    counted: parents.every(parent => parent.isCounted && isUncut(parent))
  })
}

function areAllOf(span: Range, parents: Replica[]): boolean {
  return uncovered(span, parents).length === 0
}

function inheritance(
  { clock, logRecords }: Peer,
  span: Span,
  parents: Replica[],
  logAfter: (parent: Replica) => number
): Pick<ReplicaState, 'log' | 'clocks'> {
  const logs = parents.map(parent => ({ log: parent.log, after: logAfter(parent) }))
  return {
    log: Log.inherit(logRecords, logs, span),
    clocks: Clocks.inherit(parents, span, clock.now())
  }
}
