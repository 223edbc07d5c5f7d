// "Who goes next?" has one answer: the caller for whom the least work has been done. Work is
// counted in milliseconds, both as the clock shows them and as so many keys or bytes would take. A
// simulation has only the second kind, and so replays exactly.
import {
  BUSY_REQUEST_GAP_MS,
  MAX_LEAD_MS,
  MAX_THROTTLE_MS,
  STEP_BYTES,
  STEP_MS,
  THROTTLE_FACTOR,
  TURNS_PER_STEP
} from '../../limits.js'
import { type Environment, stepKeysOf } from './environment.js'
import type { Lifetime } from './lifetime.js'

/** What the scheduler knows of one caller. */
export class Line {
  workMs = 0
  readonly tasks = new Set<() => void>()
}

/** Shares the event loop out among callers. What is not queued here, such as a vote, goes first. */
export class Scheduler {
  readonly #environment: Pick<Environment, 'clock' | 'stepKeys'>
  readonly #life: Lifetime
  /** The lines that have tasks. */
  readonly #waiting = new Set<Line>()
  /** Nobody's work counts as less than this, or a caller could save up turns by being idle. */
  #leastMs = 0
  /** The work that has been done since the event loop was last made to turn. */
  #turnMs = 0
  /** The part of that which went ahead of the tasks that wait. */
  #aheadMs = 0
  #isTurnDue = false
  #isRunning = false
  #requestCount = 0

  constructor(environment: Pick<Environment, 'clock' | 'stepKeys'>, life: Lifetime) {
    this.#environment = environment
    this.#life = life
  }

  /** The lower goes first. */
  rankOf(line: Line): number {
    return Math.max(line.workMs, this.#leastMs)
  }

  /** Runs `task` at once if nobody waits and this turn has room for it, or if it may go ahead. */
  run<T>(line: Line, task: () => T | Promise<T>): T | Promise<T> {
    if (this.#isRunning) return task()
    if (this.#waiting.size === 0 && this.#turnMs < STEP_MS) return this.timed(line, task)
    if (this.#mayGoAhead(line)) return this.#goAhead(line, task)
    return new Promise((resolve, reject) => {
      line.tasks.add(() => {
        try {
          resolve(task())
        } catch (error) {
          reject(error)
        }
      })
      this.#waiting.add(line)
      this.#awaitTurn()
    })
  }

  /** A request takes several tasks. Each would otherwise wait for a step of someone's bulk work. */
  #mayGoAhead(line: Line): boolean {
    if (this.#waiting.size === 0 || this.#aheadMs >= STEP_MS / 2) return false
    const rank = this.rankOf(line) + STEP_MS
    for (const other of this.#waiting) if (other.workMs < rank) return false
    return true
  }

  #goAhead<T>(line: Line, task: () => T): T {
    const before = this.#turnMs
    try {
      return this.timed(line, task)
    } finally {
      this.#aheadMs += this.#turnMs - before
    }
  }

  /** Whether a task that cannot wait should be run now, or be put off. */
  get hasRoom(): boolean {
    return this.#turnMs < STEP_MS
  }

  /** For a task whose turn has come some other way. Only its first synchronous part is timed. */
  timed<T>(line: Line, task: () => T): T {
    if (this.#isRunning) return task()
    const { clock } = this.#environment
    const startedAt = clock.now()
    this.#isRunning = true
    try {
      return task()
    } finally {
      this.#isRunning = false
      this.#charge(line, clock.now() - startedAt)
    }
  }

  charge(line: Line, keys: number, bytes: number): void {
    this.#charge(line, STEP_MS * (keys / stepKeysOf(this.#environment) + bytes / STEP_BYTES))
  }

  #charge(line: Line, ms: number): void {
    line.workMs = this.rankOf(line) + ms
    this.#leastMs = Math.max(this.#leastMs, line.workMs - MAX_LEAD_MS)
    this.#turnMs += ms
    if (!this.hasRoom) this.#awaitTurn()
  }

  #awaitTurn(): void {
    if (this.#isTurnDue) return
    this.#isTurnDue = true
    const after = (turns: number): void => {
      if (turns === 0) this.#takeTurn()
      else this.#environment.clock.soon(() => after(turns - 1))
    }
    // What is under way goes from turn to turn too: to a batch, to the disk, to a socket.
    after(this.#waiting.size > 0 ? TURNS_PER_STEP : 1)
  }

  #takeTurn(): void {
    this.#isTurnDue = false
    this.#turnMs = this.#aheadMs = 0
    while (this.#waiting.size > 0 && this.hasRoom) {
      let [line] = this.#waiting
      for (const other of this.#waiting) if (this.rankOf(other) < this.rankOf(line)) line = other
      const [task] = line.tasks
      line.tasks.delete(task)
      if (line.tasks.size === 0) this.#waiting.delete(line)
      this.timed(line, task)
    }
  }

  noteRequest(): void {
    this.#requestCount++
  }

  /**
   * Runs one step of the peer's own bulk work. Most of that falls on the disk and on other peers,
   * where no turns are taken. So if callers kept this peer busy meanwhile, it then rests. A bulk
   * load makes few requests, so moves do not fall behind one.
   */
  async inBackground<T>(step: () => Promise<T>): Promise<T> {
    const { clock } = this.#environment
    const startedAt = clock.now()
    const before = this.#requestCount
    const result = await step()
    const tookMs = clock.now() - startedAt
    if (this.#requestCount - before > 1 + tookMs / BUSY_REQUEST_GAP_MS) {
      await this.#life.sleep(Math.min(THROTTLE_FACTOR * tookMs, MAX_THROTTLE_MS))
    }
    return result
  }
}
