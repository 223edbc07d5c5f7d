import { hull } from '../../../model/keys/range.js'
import { BUSY, DONE } from '../../../model/protocol/exchange.js'
import type { Components } from '../components.js'
import type { Claim } from '../transaction/locks.js'
import type { RequestHandler } from './handler.js'

export const onLock: RequestHandler<'lock'> = (peer, request) => {
  const { txn, ranges, enter } = request
  const born = enter === undefined ? txn.born : peer.locks.nextPlace()
  let claim: Claim | undefined
  return peer.dispatcher.serve(request, {
    range: hull(ranges),
    isLongPoll: true,
    async attempt(ownership, _, deadline) {
      // Once only: claimed again after its caller's unlock, it would hold up the others until it
      // lapsed.
      claim ??= peer.locks.claim({ caller: txn.caller, born }, ownership.span.low, ranges)
      const isFirst = enter !== 'now' && (await awaitFirst(peer, claim, deadline))
      if (enter !== undefined) return { type: 'entered', born, isFirst }
      return isFirst ? DONE : BUSY
    }
  })
}

async function awaitFirst(
  { context, locks, replicas }: Components,
  claim: Claim,
  deadline: number
): Promise<boolean> {
  const { clock, life, reached } = context
  for (let blocker; (blocker = locks.blockerOf(claim)) !== undefined;) {
    if (clock.now() >= deadline || life.stopped) return false
    reached?.('waited for a lock')
    await blocker.changed.wait(deadline - clock.now())
  }
  locks.grant(claim)
  // The one before may have left intents, which would refuse this one's commit.
  const isClear = (): boolean =>
    claim.ranges.ranges.every(range => replicas.txnRecords.intentsIn(range).next().done)
  return life.until(isClear, deadline - clock.now())
}
