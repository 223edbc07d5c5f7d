import { WorkSample } from '../../../model/balance/work-sample.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import type { Load } from '../../../model/protocol/peer-messages.js'
import type { Clock } from '../../runtime/clock.js'
import type { Environment } from '../../runtime/environment.js'

/**
 * What this peer has done for clients: totals for the metrics, and a sample of the keys for
 * balance.
 */
export class Traffic {
  readonly work: WorkSample
  readonly served: Load['served'] = { reads: 0, writes: 0, requests: 0, requestMs: 0 }
  readonly #clock: Clock

  constructor({ clock, random }: Pick<Environment, 'clock' | 'random'>) {
    this.#clock = clock
    this.work = new WorkSample(random)
  }

  noteKeys(kind: 'reads' | 'writes', keys: readonly Bytes[]): void {
    this.served[kind] += keys.length
    this.work.record(keys, this.#clock.now())
  }

  noteRequest(tookMs: number): void {
    this.served.requests++
    this.served.requestMs += tookMs
  }
}
