import { STALE } from '../../../model/protocol/exchange.js'
import type { RequestHandler } from './handler.js'

/** Gives the last batch to a new owner that lacks it. */
export const onFetch: RequestHandler<'fetch'> = async ({ copy, replicas }, request) => {
  const replica = copy.following(request)
  return replica === undefined
    ? STALE
    : { type: 'batch', batch: (await replicas.lastBatch(replica, request.seq)) ?? null }
}
