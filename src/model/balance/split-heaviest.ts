import type { Draft } from './draft.js'
import { heaviest, sum, type Goal } from './loads.js'

/**
 * For loads far out of balance: brings light peers to the heaviest one by one, and gives each its
 * share straight from it. Passed along a row of peers, the same keys would be copied once for each
 * of them. Returns nothing if no peer is that heavy, or none can be spared.
 *
 * Each newcomer also copies the range beside it, which for the heaviest may be nearly everything.
 * So `inHalves` it takes half, to share out in its turn.
 */
export function splitHeaviest(
  draft: Draft,
  { epsilon }: Goal,
  inHalves: boolean
): Draft | undefined {
  const { loads, weights } = draft
  const share = Math.round(sum(loads) / sum(weights))
  let split: Draft | undefined
  for (let left = loads.length; left > 0 && share > 0; left--) {
    const heavy = heaviest(draft.shares)
    const spare = sparePeer(draft, (1 + epsilon) * share)
    if (spare === undefined || spare.at === heavy) break
    if (loads[heavy] < (weights[heavy] + 0.75 * weights[spare.at]) * share) break
    loads[spare.heir] += loads[spare.at]
    loads[spare.at] = 0
    // Growing keys pile up at the high end, so that end stays where it is, unless it is the lowest
    // keys that grow.
    const rest = heavy - (spare.at < heavy ? 1 : 0)
    const [giver, taker] = heavy === 0 ? [rest, rest + 1] : [rest + 1, rest]
    if (spare.at !== taker) draft.reorder(spare.at, taker)
    const half = inHalves ? Math.floor(Math.round(loads[giver] / share) / 2) : 0
    const most = loads[giver] * Math.max(1 / 2, weights[taker] / (weights[taker] + weights[giver]))
    loads[taker] = Math.floor(Math.min(Math.max(half, weights[taker]) * share, most))
    loads[giver] -= loads[taker]
    draft.settle()
    split = draft
  }
  return split
}

/**
 * The lighter of the two neighbours that are lightest together, if it is empty or the other can
 * take its load.
 */
function sparePeer(
  { loads, shares, weights }: Draft,
  most: number
): { at: number; heir: number } | undefined {
  let found: { at: number; heir: number } | undefined
  let least = most
  for (let low = 0; low + 1 < loads.length; low++) {
    const [at, heir] = shares[low] <= shares[low + 1] ? [low, low + 1] : [low + 1, low]
    const together = loads[at] === 0 ? 0 : (loads[at] + loads[heir]) / weights[heir]
    if (together < least) [found, least] = [{ at, heir }, together]
  }
  return found
}
