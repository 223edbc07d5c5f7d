// The loads that count as balanced, for the dashboard and the command line alike.
import type { Status } from '../api.js'
import { sum } from '../model/balance/loads.js'

export interface Band {
  /** The smallest load, and the largest that may stand beside it. */
  low: number
  high: number
  /** Whether `slack` allows more than `epsilon` does, as it will in a small mesh. */
  isSlack: boolean
  /** Whether every load lies in it. */
  isMet: boolean
}

export function bandOf({ peers, settings: { balance, epsilon, slack } }: Status): Band {
  const sharing = peers.filter(peer => peer.state === 'up' && !peer.slow)
  const loads = sharing.map(peer => peer.load)
  const low = loads.length === 0 ? 0 : Math.min(...loads)
  const keys = sum(sharing.map(peer => peer.keys / peer.weight))
  const loadPerKey = sum(loads) / Math.max(1, keys) / Math.max(...peers.map(peer => peer.weight))
  // Work is a rate, which the planner judges by its noise and not by a number of keys.
  const bySlack = balance === 'work' ? low : low + slack * loadPerKey
  const byEpsilon = low * (1 + epsilon)
  const high = Math.max(byEpsilon, bySlack)
  return { low, high, isSlack: bySlack > byEpsilon, isMet: loads.every(load => load <= high) }
}
