import { DONE } from '../../../model/protocol/exchange.js'
import type { RequestHandler } from './handler.js'

export const onUnlock: RequestHandler<'unlock'> = ({ context, locks }, { caller }) => {
  locks.release(caller)
  // Plain writes may have been waiting for it.
  context.life.changed()
  return DONE
}
