import type { Settings } from '../api.js'
import { isBalanced, sum } from './loads.js'
import type { PeerLoad, Plan } from './moves.js'
import { shiftOnly, thrifty } from './thrifty.js'

const HANDOVER_KEYS = 20

/** What to move next. It keeps no state, and loads that its moves have produced need no further moves. */
export function plan (peers: readonly PeerLoad[], settings: Settings): Plan {
  const unit = settings.balance === 'bytes' ? 'bytes' : 'keys'
  const loads = peers.map(peer => peer[unit])
  const perKey = sum(loads) / Math.max(1, sum(peers.map(peer => peer.keys)))
  const goal = { ...settings, slack: settings.slack * perKey, handover: HANDOVER_KEYS * perKey }
  if (peers.length < 2 || isBalanced(loads, goal)) return { unit, moves: [] }
  const policy = settings.policy === 'shift-only' ? shiftOnly : thrifty
  return { unit, moves: policy(loads, goal).settle(), reason: `The peers own uneven numbers of ${unit}.` }
}
