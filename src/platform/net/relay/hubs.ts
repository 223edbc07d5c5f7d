import type { Contact } from '../../../model/layout/layout.js'
import {
  HUBS,
  HUB_CHECK_MS,
  MAX_HUBS_TRIED,
  MAX_LONELY_RETRY_MS,
  MAX_DIRECT_RETRY_MS
} from '../limits.js'
import type { StreamManager } from '../stream/stream-manager.js'
import { Backoff } from './backoff.js'
import { type Candidate, isSiteFull, ranked } from './ranking.js'

/**
 * Keeps a member connected to a few that all can dial, which can then relay to it. No member can
 * be sure that it is not behind a NAT or a firewall, so each does this.
 */
export class Hubs {
  readonly #streams: StreamManager
  readonly #backoff = new Backoff()
  #candidates: Candidate[] = []
  /** Those that it is connected to, as of the last tick. */
  current: readonly Candidate[] = []
  /** Whether it was connected to each one that it tried, at the last tick. */
  areAllConnected = true

  constructor(streams: StreamManager) {
    this.#streams = streams
  }

  setMembers(contacts: readonly Contact[]): void {
    const others = contacts.filter(it => it.id !== this.#streams.self && it.addresses.length > 0)
    const ids = new Set(others.map(({ id }) => id))
    this.#backoff.keepOnly(id => ids.has(id))
    this.#candidates = ranked(others)
    this.tick()
  }

  tick(): void {
    const maxMs = this.current.length === 0 ? MAX_LONELY_RETRY_MS : MAX_DIRECT_RETRY_MS
    const connected: Candidate[] = []
    /** Also those that are being dialled for the first time. */
    const chosen: Candidate[] = []
    let tried = 0
    this.areAllConnected = true
    for (const candidate of this.#candidates) {
      if (isSiteFull(chosen, candidate)) continue
      const { id } = candidate
      const isConnected = this.#isConnected(id)
      this.areAllConnected &&= isConnected
      if (isConnected) connected.push(candidate)
      else this.#backoff.hurry(id)
      this.#backoff.run(id, () => this.#streams.greetDirectly(id), HUB_CHECK_MS, maxMs)
      if (isConnected || !this.#backoff.hasFailed(id)) chosen.push(candidate)
      if (chosen.length === HUBS || ++tried === MAX_HUBS_TRIED) break
    }
    this.current = connected
  }

  #isConnected(id: string): boolean {
    const { book, connections } = this.#streams
    return book.peerIdsOf(id).some(peerId => connections.isDirectlyOpenTo(peerId))
  }
}
