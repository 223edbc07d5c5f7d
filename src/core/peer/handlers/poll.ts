import { ownLoad } from '../status/own-load.js'
import type { RequestHandler } from './handler.js'

export const onPoll: RequestHandler<'poll'> = (peer, { asPlanner }, caller) => {
  if (asPlanner) peer.planner.onPolled(caller.id)
  else peer.hurry()
  // A peer that is stopping must not be taken back for answering.
  const run = peer.reconciler.isStopping ? '' : peer.context.run
  return { type: 'load', run, load: ownLoad(peer) }
}
