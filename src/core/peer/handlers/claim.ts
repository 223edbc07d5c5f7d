import { hull } from '../../../model/keys/range.js'
import { BUSY, DONE } from '../../../model/protocol/exchange.js'
import type { Components } from '../components.js'
import type { Ownership } from '../owning/ownership.js'
import type { Claim } from '../transaction/claims.js'
import type { RequestHandler } from './handler.js'

export const onClaim: RequestHandler<'claim'> = (peer, request, caller) => {
  const { txn, ranges, enter } = request
  const rank = enter === undefined ? txn.rank : peer.claims.nextRank()
  let claim: Claim | undefined
  return peer.dispatcher.serve(request, caller, {
    range: hull(ranges),
    isLongPoll: true,
    async attempt(ownership, _, { deadline }) {
      // Once only: claimed again after its caller's unclaim, it would hold up the others until it
      // lapsed.
      claim ??= peer.claims.claim({ caller: txn.caller, rank }, ownership.span.low, ranges)
      if (claim === undefined) return { ...BUSY, cause: 'account' }
      const isFirst = enter !== 'now' && (await awaitFirst(peer, ownership, claim, deadline))
      if (enter !== undefined) return { type: 'entered', rank, isFirst }
      return isFirst ? DONE : BUSY
    }
  })
}

async function awaitFirst(
  { context, claims, replicas }: Components,
  { changed }: Ownership,
  claim: Claim,
  deadline: number
): Promise<boolean> {
  const { clock, life, reached } = context
  for (let blocker; (blocker = claims.blockerOf(claim)) !== undefined;) {
    if (clock.now() >= deadline || life.stopped) return false
    reached?.('waited for a claim')
    await blocker.changed.wait(deadline - clock.now())
  }
  claims.grant(claim)
  // The one before may have left intents, which would refuse this one's commit.
  const isClear = (): boolean =>
    claim.ranges.ranges.every(range => replicas.txnRecords.intentsIn(range).next().done)
  return life.until(isClear, deadline - clock.now(), changed)
}
