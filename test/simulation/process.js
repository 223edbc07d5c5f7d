import { LEASE_MS } from '../../dist/limits.js'

/** One run of a peer or client: its clocks, and the events that it is there to take. */
export class Process {
  alive = true
  wallOffset = 1.7e12
  /** Of its monotonic clock. */
  rate
  /** Called as a pause ends, before anything that was held up. */
  onWake = () => {}
  #world
  #monotonicOffset
  #held
  #setBackAt = -Infinity
  #wokeAt = -Infinity

  /** Its monotonic clock runs by `drift` fast or slow. */
  constructor(world, drift) {
    this.#world = world
    this.rate = 1 + world.random.pick([-drift, drift])
    this.#monotonicOffset = world.random() * 1e6
    this.wallOffset += world.random.between(-200, 200)
  }

  get isPaused() {
    return this.#held !== undefined
  }

  /** Runs `run` in this process after `ms` of the world's time. */
  after(ms, run) {
    return this.#world.after(ms, () => this.take(run))
  }

  take(run) {
    if (this.#held !== undefined) this.#held.push(run)
    else if (this.alive) run()
  }

  /** A step back close to a sleep would hide that from both clocks, which no lease survives. */
  stepWall(ms) {
    if (this.isPaused || (ms < 0 && this.#isRecent(this.#wokeAt))) return
    if (ms < 0) this.#setBackAt = this.#world.now
    this.wallOffset += ms
  }

  #isRecent(moment) {
    return this.#world.now - moment < 2 * LEASE_MS
  }

  /** Stops for `ms`. Asleep, its monotonic clock stops too. */
  async pause(ms, { asleep = false } = {}) {
    if (this.isPaused) return
    const sleeps = asleep && !this.#isRecent(this.#setBackAt)
    this.#held = []
    await this.#world.sleep(ms)
    if (sleeps) {
      this.#monotonicOffset -= ms * this.rate
      this.#wokeAt = this.#world.now
    }
    const held = this.#held
    this.#held = undefined
    this.onWake()
    for (const run of held) this.after(this.#world.random() * 0.5, run)
  }

  clock = {
    now: () => this.#world.now * this.rate + this.#monotonicOffset,
    wall: () => this.#world.now + this.wallOffset,
    soon: run => {
      this.after(0.01, run)
    },
    after: (ms, run) => {
      const due = this.clock.now() + ms
      let event
      let isCancelled = false
      const arm = () => {
        event = this.after(Math.max(0, due - this.clock.now()) / this.rate + 0.01, () => {
          if (isCancelled) return
          if (this.clock.now() < due) arm()
          else run()
        })
      }
      arm()
      return () => {
        isCancelled = true
        event.run = undefined
      }
    }
  }
}
