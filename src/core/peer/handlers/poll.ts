import type { SpanLoad } from '../../../model/balance/survey.js'
import { EVERYTHING } from '../../../model/keys/range.js'
import type { Components } from '../components.js'
import type { Replica } from '../holding/replica.js'
import type { RequestHandler } from './handler.js'

export const onPoll: RequestHandler<'poll'> = (peer, { paceMs }, from) => {
  const { context, planner, reconciler, replicas } = peer
  if (paceMs !== null) {
    planner.onPolled(from)
    peer.ownerships.setPace(paceMs)
  }
  const spans = replicas.all
    .filter(replica => replica.role === 'holder')
    .map(replica => spanLoadOf(peer, replica))
  const doing = [...reconciler.doing, ...peer.receiver.doing, ...planner.doing]
  if (!replicas.deleter.isClear(EVERYTHING)) doing.push('deleting keys that have moved away')
  const load = {
    epoch: context.view.epoch,
    spans,
    largest: reconciler.largestEntry,
    stored: replicas.storedBytes,
    capacity: replicas.capacity,
    doing,
    served: { ...peer.traffic.served }
  }
  // A peer that is stopping must not be taken back for answering.
  return { type: 'load', run: reconciler.isRetired ? '' : context.run, load }
}

function spanLoadOf(
  { context, ownerships, reconciler, traffic }: Components,
  replica: Replica
): SpanLoad {
  const { low, version, size } = replica
  const ownership = ownerships.of(replica)
  const now = context.clock.now()
  const work = ownership === undefined ? 0 : traffic.work.rate(replica, now)
  const needsBusyKeys = ownership !== undefined && context.view.layout.settings.balance === 'work'
  const busyKeys = needsBusyKeys ? traffic.work.busyKeys(replica, now) : []
  const refusedBy = reconciler.refusersOf(replica)
  return { low, version, ...size, work, busyKeys, serving: ownership?.isOpen ?? false, refusedBy }
}
