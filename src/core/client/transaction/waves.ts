import { LINGER } from '../../../limits.js'
import type { Clock } from '../../runtime/clock.js'

interface Wave {
  /**
   * `leaving` for one turn, in which steps may join it. `returning` from its first answer to its
   * last. `answered` from the turn after that, by when the callers have taken their next steps or
   * begun their next transactions.
   */
  stage: 'leaving' | 'sent' | 'returning' | 'answered'
  leftAt: number
  steps: number
  /** The first reads of the transactions that began before it was answered. */
  reads: number
}

/**
 * Has the steps of a client's commits leave together, so that they share frames, batches and syncs.
 * Owners answer one by one, and each step would otherwise start a batch of its own. A step waits
 * only for the last wave, and no longer than a plain write does.
 */
export class Waves {
  readonly #clock: Clock
  #last: Wave = { stage: 'answered', leftAt: 0, steps: 0, reads: 0 }
  readonly #waiting: Array<() => void> = []
  /** The reads that wait for the rest of the wave to return. */
  readonly #reads: Array<() => void> = []
  readonly #timers: Array<() => void> = []

  constructor(clock: Clock) {
    this.#clock = clock
  }

  get isAnyWaiting(): boolean {
    return this.#waiting.length > 0
  }

  /** The next wave waits for this step. */
  async send<T>(step: () => Promise<T>): Promise<T> {
    await this.departure()
    const wave = this.#last
    wave.steps++
    try {
      return await step()
    } finally {
      if (wave.stage === 'sent') wave.stage = 'returning'
      if (--wave.steps === 0) this.#onReturn(wave)
    }
  }

  /** For clean-up, which goes with a wave but holds none up. */
  departure(): Promise<void> | undefined {
    const { stage, steps } = this.#last
    if (stage === 'leaving') return undefined
    if (steps === 0 && this.#waiting.length === 0) return void this.#leave()
    if (this.#waiting.length === 0) this.#leaveWithin(LINGER.ms)
    return new Promise(resolve => this.#waiting.push(resolve))
  }

  /**
   * For the first read of a transaction, which is about to have a step. `read` calls the function
   * that it is given once it has its value. The reads that follow a wave leave together too.
   */
  beforeStep(read: (onAnswer?: () => void) => void): void {
    const wave = this.#last
    if (wave.stage === 'answered') return read()
    wave.reads++
    const onAnswer = (): void => {
      if (--wave.reads === 0) this.#lookSoon(wave)
    }
    if (wave.stage !== 'returning' || wave.steps === 0) return read(onAnswer)
    if (this.#reads.length === 0) this.#leaveWithin(LINGER.ms)
    this.#reads.push(() => read(onAnswer))
  }

  #onReturn(wave: Wave): void {
    if (wave === this.#last) this.#sendReads()
    this.#lookSoon(wave)
  }

  #sendReads(): void {
    for (const read of this.#reads.splice(0)) read()
  }

  #lookSoon(wave: Wave): void {
    this.#clock.soon(() => {
      if (wave !== this.#last || wave.steps > 0) return
      wave.stage = 'answered'
      if (this.#waiting.length === 0) return
      if (wave.reads === 0) this.#leave()
      // A read that takes longer than a write is stuck, maybe on an intent of those who wait here.
      else this.#leaveWithin(this.#clock.now() - wave.leftAt)
    })
  }

  #leaveWithin(ms: number): void {
    this.#timers.push(this.#clock.after(ms, () => this.#leave()))
  }

  #leave(): void {
    const wave: Wave = { stage: 'leaving', leftAt: this.#clock.now(), steps: 0, reads: 0 }
    this.#last = wave
    this.#clock.soon(() => {
      wave.stage = wave.steps === 0 ? 'answered' : 'sent'
    })
    this.#sendReads()
    for (const cancel of this.#timers.splice(0)) cancel()
    for (const resolve of this.#waiting.splice(0)) resolve()
  }
}
