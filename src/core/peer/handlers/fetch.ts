import { STALE } from '../../../model/protocol/exchange.js'
import { lastBatch } from '../holding/journal.js'
import type { RequestHandler } from './handler.js'

/** Gives the last batch to a new owner that lacks it. */
export const onFetch: RequestHandler<'fetch'> = async ({ context, copy }, request) => {
  const replica = copy.following(request)
  return replica === undefined
    ? STALE
    : { type: 'batch', batch: (await lastBatch(context, replica, request.seq)) ?? null }
}
