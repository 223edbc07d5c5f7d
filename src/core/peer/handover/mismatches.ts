import { BEAT_MS, MAX_BLIND_PROBATION_MS } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import type { Range } from '../../../model/keys/range.js'
import { describeRange } from '../../../model/keys/spaces.js'
import type { Clock } from '../../runtime/clock.js'

/** After so many in a row, it is taken for this peer's own disk that is wrong. */
const LASTING = 3

interface Mismatch {
  span: Range
  times: number
  retryAt: number
}

/**
 * The spans of this owner whose copies were refused, because they differ from its accounts. The
 * accounts are never set to what was found: they may be the only sign that keys are missing.
 */
export class Mismatches {
  readonly #clock: Clock
  readonly #log: (line: string) => void
  /** By `low`, since each refusal ends the span's version. */
  readonly #all = new Map<Bytes, Mismatch>()

  constructor(clock: Clock, log: (line: string) => void) {
    this.#clock = clock
    this.#log = log
  }

  get doing(): string[] {
    return [...this.#all.values()]
      .filter(({ times }) => times >= LASTING)
      .map(
        ({ span }) =>
          `unable to copy ${describeRange(span)}, since its disk does not have the keys that it accounts for; stop it so that a copy takes over, or export and restore into a new mesh`
      )
  }

  /** Each attempt seals the span for a moment, so they become ever rarer. */
  note(span: Range): void {
    const times = (this.#all.get(span.low)?.times ?? 0) + 1
    const pauseMs = Math.min(BEAT_MS * 2 ** (times - 1), MAX_BLIND_PROBATION_MS)
    this.#all.set(span.low, { span, times, retryAt: this.#clock.now() + pauseMs })
    this.#log(`A copy of ${describeRange(span)} differs from its accounts, and was refused.`)
  }

  mayCopy({ low }: Range): boolean {
    return this.#clock.now() >= (this.#all.get(low)?.retryAt ?? 0)
  }

  /** Forgets the spans for which no copy `isDue` any more. */
  keep(isDue: (span: Range) => boolean): void {
    for (const [low, { span }] of this.#all) if (!isDue(span)) this.#all.delete(low)
  }
}
