import { ADAPTIVE_TIMEOUT } from '../limits.js'

/**
 * How slow handshakes have lately been. A peer that is starved looks like one that has gone, and
 * what is done about that (a new connection, a relay, another hub) starves it further. So the waits
 * before those steps stretch. Only handshakes that succeed count, so a dead peer stretches nothing.
 */
export class AdaptiveTimeout {
  #peak = 1
  #peakAtMs = 0

  /** What a wait is multiplied by. It is 1 while handshakes are quick. */
  factor(nowMs = performance.now()): number {
    return Math.max(1, this.#peak * 2 ** ((this.#peakAtMs - nowMs) / ADAPTIVE_TIMEOUT.halfLifeMs))
  }

  onHandshake(startedMs: number, nowMs = performance.now()): void {
    const factor = Math.min(
      ADAPTIVE_TIMEOUT.mostFactor,
      (nowMs - startedMs) / ADAPTIVE_TIMEOUT.fromMs
    )
    if (factor <= this.factor(nowMs)) return
    this.#peak = factor
    this.#peakAtMs = nowMs
  }
}
