import { DONE } from '../../../model/protocol/exchange.js'
import type { RequestHandler } from './handler.js'

export const onUnclaim: RequestHandler<'unclaim'> = ({ context, claims }, { caller }) => {
  claims.release(caller)
  // Plain writes may have been waiting for it.
  context.life.changed()
  return DONE
}
