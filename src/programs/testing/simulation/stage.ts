import type { CallOptions } from '../../../api.js'
import { abortable } from '../../../core/client/abort.js'
import { invalid } from '../../../errors.js'
import { checkCallOptions } from '../../../node/options.js'
import { addInOrder, type TimelineEntry } from '../timeline.js'
import { SimulatedMesh } from './mesh.js'
import type { Process } from './process.js'

/** As `setTimeout` has it. A loop that polls with `sleep(0)` must let time pass. */
const LEAST_SLEEP_MS = 1

/** What the parts of one run of `simulate` share. */
export class Stage {
  readonly mesh: SimulatedMesh
  readonly timeline: TimelineEntry[] = []
  /** When the last of the application's timers is due, and how long the longest was. */
  lastTimerAt = 0
  longestTimerMs = 0

  constructor(seed: number) {
    this.mesh = new SimulatedMesh(seed)
    // These two put the core to the test, and would only slow a test of an application.
    this.mesh.shortPages = this.mesh.comparesLayouts = false
    this.mesh.world.maxEvents = Infinity
  }

  note(who: string, what: string): void {
    addInOrder(this.timeline, { at: this.mesh.world.now, who, what })
  }

  /** A timer of the application or of a layer. It runs in `process`, if one is given. */
  after(ms: number, run: () => void, process?: Process): () => void {
    const { world } = this.mesh
    const event = (process ?? world).after(Math.max(ms, LEAST_SLEEP_MS), run)
    this.lastTimerAt = Math.max(this.lastTimerAt, event.at)
    this.longestTimerMs = Math.max(this.longestTimerMs, ms)
    return () => {
      event.run = undefined
    }
  }

  async sleep(ms: number, options: CallOptions = {}, process?: Process): Promise<void> {
    if (!Number.isFinite(ms) || ms < 0) {
      throw invalid(`sleep() takes a finite number of milliseconds from 0 up, not ${String(ms)}.`)
    }
    checkCallOptions(options, 'sleep()')
    await abortable(options.signal, () => new Promise<void>(wake => this.after(ms, wake, process)))
  }
}
