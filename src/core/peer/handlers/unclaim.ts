import { DONE } from '../../../model/protocol/exchange.js'
import type { RequestHandler } from './handler.js'

export const onUnclaim: RequestHandler<'unclaim'> = ({ claims, ownerships }, { caller }) => {
  claims.release(caller)
  // Plain writes may have been waiting for it.
  for (const { pipeline } of ownerships.all) pipeline.retry()
  return DONE
}
