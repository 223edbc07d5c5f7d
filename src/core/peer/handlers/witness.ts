import { CALL_MS } from '../../../limits.js'
import type { RequestHandler } from './handler.js'

/**
 * Calls the sender back. If another run answers, that one is using a copy of the same directory.
 */
export const onWitness: RequestHandler<'witness'> = async (
  { context: { network, view, run } },
  _,
  from
) => {
  const reply = await network.request(
    from,
    { type: 'beat', epoch: view.epoch, run, leases: [] },
    CALL_MS / 2
  )
  return { type: 'witnessed', run: reply.type === 'beat' ? reply.run : null }
}
