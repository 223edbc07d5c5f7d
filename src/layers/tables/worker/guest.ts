// What differs when a worker's caller has only a limited invite, and so is not trusted.
import { RangemeshError } from '../../../errors.js'
import { MAX_QUERY_WORKERS } from '../limits.js'
import type { Request } from '../wire/messages.js'
import type { WorkerInit } from './init.js'

export function checkGuestRequest(request: Request): void {
  if (request.type === 'pull') {
    throw new RangemeshError('FORBIDDEN', 'Only another worker may take the rows of a query.')
  }
  if (request.type !== 'route' && request.type !== 'shape') return
  const { length } = request.workers
  const sides = request.type === 'route' ? request.routes.shape : [1, 1]
  // The worker sets memory aside for each of them.
  const fits = sides.every(side => side > 0) && sides[0] * sides[1] <= length
  if (!fits || length > MAX_QUERY_WORKERS) {
    throw new RangemeshError('INVALID_ARGUMENT', 'The plan of a query does not fit its workers.')
  }
}

/** The addresses that a guest gives for the other workers are neither dialled nor remembered. */
export function forGuest(init: WorkerInit): WorkerInit {
  const { channels } = init
  const open: typeof channels.open = ({ id }, ...rest) => channels.open({ id }, ...rest)
  return { ...init, channels: { ...channels, open } }
}
