import { STALE } from '../../../model/protocol/exchange.js'
import type { RequestHandler } from './handler.js'

/** Tells an owner that is aligning how far this holder is, and grants it a first lease. */
export const onAlign: RequestHandler<'align'> = async (
  { context, copy, replicas },
  request,
  caller
) => {
  const replica = copy.following(request)
  if (replica === undefined) return STALE
  copy.grantLease(replica, caller.id, request.run)
  const waitMs = Math.max(0, replica.lease.earlierRunUntil - context.clock.now())
  const state = {
    type: 'state' as const,
    seq: replica.seq,
    room: replicas.room.left,
    waitMs,
    valueBytes: replica.log.valueBytes,
    clocks: replica.clocks.pack(context.clock.now())
  }
  // The batch that it reports may not be on disk yet.
  await replicas.save([])
  return state
}
