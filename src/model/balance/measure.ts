// What counts as load.
import type { Settings } from '../../api.js'
import { type Traits, weightOf } from '../layout/traits.js'
import { sum } from './loads.js'
import type { Measure, PeerLoad } from './moves.js'

/**
 * Taking one key a second off the busiest peer is worth copying this much: a kilobyte a request,
 * for ten minutes.
 */
export const BYTES_WORTH_ONE_WORK = 600_000
/** What a handover, and the span that it cuts, cost besides the bytes that it copies. */
export const HANDOVER_BYTES = 64_000
/** With fewer keys requested of the average peer each second, work is less than half of a mix. */
const FULL_WORK = 50

type Size = Pick<PeerLoad, 'keys' | 'bytes' | 'work' | 'busyKeys'>
type Balance = Pick<Settings, 'balance' | 'epsilon'>

export function weighsWork({ balance }: Pick<Settings, 'balance'>): boolean {
  return balance === 'work' || balance === 'mixed'
}

/** The weights of the peers, scaled so that the least is 1. */
export function weightsOf(peers: readonly Traits[]): number[] {
  const least = Math.min(...peers.map(weightOf))
  return peers.map(peer => weightOf(peer) / least)
}

/** Under `mixed`, all the work weighs as much as all the bytes, if it is worth that much. */
export function measureOf(peers: ReadonlyArray<Size & Traits>, settings: Balance): Measure {
  if (settings.balance !== 'mixed') return { unit: settings.balance }
  const bytes = Math.max(HANDOVER_BYTES, sum(peers.map(peer => peer.bytes)))
  const work = Math.max(FULL_WORK * Math.max(1, peers.length), sum(peers.map(peer => peer.work)))
  const bytesPerWork = Math.min(BYTES_WORTH_ONE_WORK, bytes / work)
  // One key cannot be split, and must not make the bound so wide that nothing else is evened out.
  const share = (work + bytes / bytesPerWork) / Math.max(1, sum(weightsOf(peers)))
  const mostWork = Math.max((share * settings.epsilon) / 4, ...peers.map(unnamedWork))
  return { unit: 'bytes', mix: { bytesPerWork, mostWork } }
}

/** The most work that may fall on one key besides the `busyKeys`. */
export function unnamedWork({ work, busyKeys = [] }: Pick<Size, 'work' | 'busyKeys'>): number {
  const named = busyKeys.map(key => key.work)
  return Math.max(0, Math.min(work - sum(named), ...named))
}

export function loadIn(size: Size, { unit, mix }: Measure): number {
  if (mix === undefined) return size[unit]
  const uncounted = (size.busyKeys ?? []).map(key => Math.max(0, key.work - mix.mostWork))
  return size.bytes + Math.round(mix.bytesPerWork * Math.max(0, size.work - sum(uncounted)))
}

/** Each peer's load, as the settings measure it, divided by its weight. */
export function loadsByWeight(peers: ReadonlyArray<Size & Traits>, settings: Balance): number[] {
  const measure = measureOf(peers, settings)
  return peers.map(peer => loadIn(peer, measure) / weightOf(peer))
}
