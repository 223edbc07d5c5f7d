import { STALE } from '../../../model/protocol/exchange.js'
import type { RequestHandler } from './handler.js'

/** Gives the values of the recent changes to an owner that has lost them in a restart. */
export const onRecall: RequestHandler<'recall'> = ({ copy }, request) => {
  const replica = copy.following(request)
  return replica === undefined ? STALE : { type: 'log', log: replica.log.pack() }
}
