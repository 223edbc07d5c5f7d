import { PAGE_BYTES } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { pack, unpackKeys } from '../../../model/keys/packed.js'
import { around } from '../../../model/keys/range.js'
import { isTimed, TIME_DIGITS, timeOf, withoutTime } from '../../../model/keys/timed.js'
import type { Components } from '../components.js'
import type { Deadlines } from '../expiry/deadlines.js'
import { AGAIN, type Call } from '../owning/command.js'
import type { Result } from '../owning/dispatcher.js'
import type { Ownership } from '../owning/ownership.js'
import type { RequestHandler } from './handler.js'

export const onGet: RequestHandler<'get'> = (peer, request, caller) => {
  const { intentWait, traffic } = peer
  const keys = unpackKeys(request.keys)
  const read = (ownership: Ownership, call: Call): Result<'get'> | Promise<Result<'get'>> => {
    const { pipeline } = ownership
    traffic.noteKeys('reads', keys)
    // The store may already show a write that some holder lacks, and that may yet be lost.
    const isUnsettled =
      pipeline.inFlight !== undefined && keys.some(key => pipeline.isInFlight(key))
    if (isUnsettled)
      return ownership.read(call, () => valuesOf(peer, ownership, keys, request.times))
    return ownership.mayRead ? valuesOf(peer, ownership, keys, request.times) : AGAIN
  }
  return peer.dispatcher.serve(request, caller, {
    range: around(keys),
    keys,
    attempt(ownership, _, call) {
      const intents = intentWait.at(keys)
      if (intents.length === 0) return read(ownership, call)
      return intentWait
        .pass(ownership, intents, call.deadline)
        .then(passed => (passed ? caller.run(() => read(ownership, call)) : AGAIN))
    }
  })
}

function valuesOf(
  { context, claims }: Components,
  ownership: Ownership,
  keys: Bytes[],
  isForTimes = false
): Result<'get'> {
  const values: Array<Bytes | undefined> = []
  let deadlines: Deadlines | undefined
  for (let bytes = 0; values.length < keys.length && bytes < PAGE_BYTES;) {
    const key = keys[values.length]
    let value = context.store.get(key)
    bytes += value?.length ?? 0
    if (value !== undefined && isTimed(value)) {
      deadlines ??= ownership.deadlines
      const hasLapsed = deadlines.hasLapsed(key, timeOf(value))
      if (!hasLapsed && deadlines.isOverdue(key, value)) {
        context.reached?.('waited for an overdue key')
        return AGAIN
      }
      if (hasLapsed) value = undefined
      else if (isForTimes) value = deadlines.withTimeLeft(key, value.slice(0, 1 + TIME_DIGITS))
      else value = withoutTime(value)
    } else if (isForTimes) {
      value &&= ''
    }
    values.push(value)
  }
  const answer = { type: 'values' as const, values: pack(values), seq: ownership.seq }
  const claimed = claims.claimed(keys)
  return claimed.length === 0 ? answer : { claimed: pack(claimed), ...answer }
}
