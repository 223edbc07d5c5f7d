import { weighsWork } from '../../../model/balance/measure.js'
import type { SpanLoad } from '../../../model/balance/survey.js'
import { EVERYTHING } from '../../../model/keys/range.js'
import type { Load } from '../../../model/protocol/peer-messages.js'
import type { Needs } from '../context.js'
import type { LargestEntry } from '../handover/largest-entry.js'
import type { Receiver } from '../handover/receiver.js'
import type { ReplicaStore } from '../holding/replica-store.js'
import type { Replica } from '../holding/replica.js'
import type { Ownerships } from '../owning/ownerships.js'
import type { Traffic } from '../owning/traffic.js'
import type { Planner } from '../planning/planner.js'
import type { Reconciler } from '../reconciler.js'
import type { Scrubber } from '../scrub/scrubber.js'

type Context = Needs<'clock' | 'network' | 'timing' | 'view'>

interface Parts {
  context: Context
  replicas: ReplicaStore
  receiver: Receiver
  largestEntry: LargestEntry
  reconciler: Reconciler
  ownerships: Ownerships
  traffic: Traffic
  planner: Planner
  scrubber: Scrubber
}

/**
 * What a peer says of itself to the planner, and for a status. Summing up the work takes most of
 * the time, and is left out unless `withWork`.
 */
export function ownLoad(peer: Parts, withWork = true): Load {
  const { context, planner, reconciler, replicas } = peer
  const spans = replicas.all
    .filter(replica => replica.role === 'holder')
    .map(replica => spanLoadOf(peer, replica, withWork))
  const doing = [...reconciler.doing, ...peer.receiver.doing, ...planner.doing]
  if (!replicas.deleter.isClear(EVERYTHING)) doing.push('deleting keys that have moved away')
  if (context.timing.reads.isFailing) doing.push('unable to read its disk; its log says why')
  return {
    epoch: context.view.epoch,
    spans,
    largest: peer.largestEntry.bytes,
    stored: replicas.room.storedBytes,
    capacity: replicas.room.capacity,
    delays: context.timing.delays,
    laggards: peer.ownerships.laggards.all,
    doing,
    isBusy: peer.traffic.isBusy,
    unreadable: context.timing.reads.isFailing,
    reach: context.network.reach?.(),
    repairs: peer.scrubber.repairs,
    served: { ...peer.traffic.served }
  }
}

function spanLoadOf(
  { context, ownerships, reconciler, traffic }: Parts,
  replica: Replica,
  withWork: boolean
): SpanLoad {
  const { low, high, version, size } = replica
  const ownership = ownerships.of(replica)
  const now = context.clock.now()
  const work = ownership === undefined || !withWork ? 0 : traffic.work.rate(replica, now)
  const needsBusyKeys = ownership !== undefined && weighsWork(context.view.layout.settings)
  const busyKeys = needsBusyKeys ? traffic.work.busyKeys(replica, now) : []
  const refusedBy = reconciler.refusersOf(replica)
  return {
    low,
    high,
    version,
    ...size,
    work,
    busyKeys,
    serving: ownership?.isOpen ?? false,
    refusedBy
  }
}
