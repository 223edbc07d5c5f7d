import { FailureDetector } from '../../dist/core/peer/failure-detector.js'

/**
 * A failure detector that can be made to err. It may decide only when a peer acts, never whether
 * that is safe; but a patient one hides the waits that safety does rest on.
 */
export class FallibleDetector extends FailureDetector {
  #leapMs = 0

  now() {
    return super.now() + this.#leapMs
  }

  /** Makes every other member seem to have been silent for `ms` longer. */
  leap(ms) {
    this.#leapMs = ms
    this.tick()
    this.#leapMs = 0
  }
}
