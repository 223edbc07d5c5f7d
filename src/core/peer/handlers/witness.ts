import { CALL_MS } from '../../../limits.js'
import type { RequestHandler } from './handler.js'

/**
 * Calls the sender back. If another run answers, that one is using a copy of the same directory.
 */
export const onWitness: RequestHandler<'witness'> = async ({ context }, _, caller) => {
  const { network, run } = context
  const beat = { type: 'beat' as const, epoch: 0, run, restMs: 0, leases: [] }
  const reply = await network.request(caller.id, beat, CALL_MS / 2)
  return { type: 'witnessed', run: reply.type === 'beat' ? reply.run : null }
}
