import { REPORT_GAP_MS, STEP_MS } from '../../../limits.js'
import { WorkSample } from '../../../model/balance/work-sample.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import type { Load } from '../../../model/protocol/peer-messages.js'
import type { Clock } from '../../runtime/clock.js'
import type { Environment } from '../../runtime/environment.js'

/** A request counts for so many keys at most, so that a bulk load does not make a peer busy. */
const MOST_KEYS = 8

/**
 * What this peer has done for clients: totals for the metrics, and a sample of the keys for
 * balance.
 */
export class Traffic {
  readonly work: WorkSample
  readonly served: Load['served'] = { reads: 0, writes: 0, requests: 0, requestMs: 0 }
  readonly #clock: Clock
  /** Each key that is written puts this off by half a step. */
  #quietAt = -Infinity

  constructor({ clock, random }: Pick<Environment, 'clock' | 'random'>) {
    this.#clock = clock
    this.work = new WorkSample(random)
  }

  noteKeys(kind: 'reads' | 'writes', keys: readonly Bytes[]): void {
    this.served[kind] += keys.length
    const now = this.#clock.now()
    this.work.record(keys, now)
    if (kind === 'reads') return
    const later = Math.max(now, this.#quietAt) + (Math.min(keys.length, MOST_KEYS) * STEP_MS) / 2
    this.#quietAt = Math.min(later, now + 2 * REPORT_GAP_MS)
  }

  /** Whether one write follows close on another. */
  get isBusy(): boolean {
    return this.#quietAt > this.#clock.now() + REPORT_GAP_MS
  }

  noteRequest(tookMs: number): void {
    this.served.requests++
    this.served.requestMs += tookMs
  }
}
