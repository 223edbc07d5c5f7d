import type { RequestHandler } from './handler.js'

export const onBeat: RequestHandler<'beat'> = (
  { context, copy, replicas },
  { leases, run, restMs },
  caller
) => {
  const granted = leases.map(lease => {
    const replica = copy.following(lease)
    if (replica !== undefined) copy.grantLease(replica, caller.id, run, restMs)
    return replica !== undefined
  })
  return {
    type: 'beat',
    epoch: context.view.epoch,
    run: context.run,
    granted,
    room: replicas.room.left
  }
}
