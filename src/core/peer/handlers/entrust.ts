import { accessOf } from '../../../model/layout/access.js'
import { plannersOf } from '../../../model/layout/voters.js'
import { BUSY, DONE, STALE } from '../../../model/protocol/exchange.js'
import type { RequestHandler } from './handler.js'

export const onEntrust: RequestHandler<'entrust'> = async ({ context }, { secret, known }) => {
  const { view, keyring } = context
  for (const voter of plannersOf(view.layout)) await view.catchUp(voter, known)
  if (view.epoch < known) return BUSY
  const access = accessOf(view.layout)
  const id = keyring.idOf(secret)
  if (id === access.next) keyring.addNext(secret)
  else if (id !== access.secret) return STALE
  // The mesh may switch to it as soon as this is answered, and this peer may crash just then.
  await keyring.settled()
  return DONE
}
