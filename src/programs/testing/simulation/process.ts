import type { Clock } from '../../../core/runtime/clock.js'
import type { Keyring } from '../../../core/runtime/keyring.js'
import { LEASE_MS } from '../../../limits.js'
import type { Guest } from '../../../model/access/guest-names.js'
import type { World, WorldEvent } from './world.js'

/** The wall clock's time as a world begins. */
export const EPOCH_MS = 1.7e12

/** What a client with a limited invite proves. */
export interface Pass extends Guest {
  secret: string
}

/** One run of a peer or client: its clocks, and the events that it is there to take. */
export class Process {
  alive = true
  wallOffset = EPOCH_MS
  /** Of its monotonic clock. */
  rate: number
  isClient = false
  /** It has one of these two. */
  keyring: Keyring | undefined
  pass: Pass | undefined
  /** The members whose addresses it has. */
  known = new Set<string>()
  /** Called as a pause ends, before anything that was held up. */
  onWake = (): void => {}
  #onEnd = (): void => {}
  readonly ended = new Promise<void>(resolve => {
    this.#onEnd = resolve
  })
  readonly #world: World
  #monotonicOffset: number
  #held: Array<() => void> | undefined
  #setBackAt = -Infinity
  #wokeAt = -Infinity

  /** Its monotonic clock runs by `drift` fast or slow. */
  constructor(world: World, drift: number) {
    this.#world = world
    this.rate = 1 + world.random.pick([-drift, drift])
    this.#monotonicOffset = world.random() * 1e6
    this.wallOffset += world.random.between(-200, 200)
  }

  get isPaused(): boolean {
    return this.#held !== undefined
  }

  /** Runs `run` in this process after `ms` of the world's time. */
  after(ms: number, run: () => void): WorldEvent {
    return this.#world.after(ms, () => this.take(run))
  }

  end(): void {
    this.alive = false
    this.#onEnd()
  }

  take(run: () => void): void {
    if (this.#held !== undefined) this.#held.push(run)
    else if (this.alive) run()
  }

  /** A step back close to a sleep would hide that from both clocks, which no lease survives. */
  stepWall(ms: number): void {
    if (this.isPaused || (ms < 0 && this.#isRecent(this.#wokeAt))) return
    if (ms < 0) this.#setBackAt = this.#world.now
    this.wallOffset += ms
  }

  #isRecent(moment: number): boolean {
    return this.#world.now - moment < 2 * LEASE_MS
  }

  /** Stops for `ms`. Asleep, its monotonic clock stops too. */
  async pause(ms: number, { asleep = false } = {}): Promise<void> {
    if (this.isPaused) return
    const sleeps = asleep && !this.#isRecent(this.#setBackAt)
    this.freeze()
    await this.#world.sleep(ms)
    if (sleeps) {
      this.#monotonicOffset -= ms * this.rate
      this.#wokeAt = this.#world.now
    }
    this.thaw()
  }

  /** Holds up all its events until `thaw`. */
  freeze(): void {
    this.#held ??= []
  }

  thaw(): void {
    const held = this.#held
    if (held === undefined) return
    this.#held = undefined
    this.onWake()
    for (const run of held) this.after(this.#world.random() * 0.5, run)
  }

  readonly clock: Clock = {
    now: () => this.#world.now * this.rate + this.#monotonicOffset,
    wall: () => this.#world.now + this.wallOffset,
    soon: run => {
      this.after(0.01, run)
    },
    after: (ms, run) => {
      const due = this.clock.now() + ms
      let event: WorldEvent
      let isCancelled = false
      const arm = (): void => {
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
