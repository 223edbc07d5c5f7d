import { STALE } from '../../../model/protocol/exchange.js'
import { BEHIND } from '../holding/replica.js'
import type { RequestHandler } from './handler.js'

export const onReplicate: RequestHandler<'replicate'> = async (
  { context, copy, replicas },
  request
) => {
  const replica = copy.following(request)
  if (replica === undefined) return STALE
  const { batch } = request
  replica.lease.hearOwner(context.detector.now())
  if (replica.seq === BEHIND || batch.seq > replica.seq + 1) return { type: 'behind' }
  // A batch that comes twice may not have reached the disk the first time yet.
  await (batch.seq > replica.seq ? replicas.apply(replica, batch) : replicas.save([]))
  return { type: 'stored', room: replicas.room.left, delays: context.timing.delays }
}
