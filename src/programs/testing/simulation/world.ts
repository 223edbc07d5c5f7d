import { RangemeshError } from '../../../errors.js'
import { seededRandom as generator } from '../../simulator/seeded-random.js'

export interface Chance {
  (): number
  between: (low: number, high: number) => number
  int: (count: number) => number
  chance: (p: number) => boolean
  pick: <T>(list: readonly T[]) => T
}

/** A seeded generator with the draws that scenarios need. */
export function seededRandom(seed: number): Chance {
  const random = generator(seed)
  return Object.assign(random, {
    between: (low: number, high: number) => low + random() * (high - low),
    int: (count: number) => Math.floor(random() * count),
    chance: (p: number) => random() < p,
    pick: <T>(list: readonly T[]) => list[Math.floor(random() * list.length)]
  })
}

export interface WorldEvent {
  at: number
  order: number
  /** Undefined once it is cancelled. */
  run: (() => void) | undefined
}

const isBefore = (a: WorldEvent, b: WorldEvent): boolean =>
  a.at < b.at || (a.at === b.at && a.order < b.order)

/** Virtual time: a queue of events, run one at a time with every promise settled in between. */
export class World {
  now = 0
  events = 0
  maxEvents = 20_000_000
  readonly random: Chance
  readonly #heap: WorldEvent[] = []
  #order = 0
  #hasEnded = false
  #failure: { error: unknown } | undefined

  constructor(seed: number) {
    this.random = seededRandom(seed)
  }

  after(ms: number, run: () => void): WorldEvent {
    if (this.#hasEnded) {
      throw new RangemeshError(
        'CLOSED',
        'This simulation has ended. Use its handles only inside it.'
      )
    }
    const heap = this.#heap
    const event = { at: this.now + ms, order: this.#order++, run }
    let i = heap.length
    for (; i > 0 && isBefore(event, heap[(i - 1) >> 1]); i = (i - 1) >> 1)
      heap[i] = heap[(i - 1) >> 1]
    heap[i] = event
    return event
  }

  #pop(): WorldEvent | undefined {
    const heap = this.#heap
    const [first] = heap
    const last = heap.pop()
    if (last === undefined || last === first) return last
    let i = 0
    for (let child = 1; child < heap.length; i = child, child = 2 * i + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1], heap[child])) child++
      if (!isBefore(heap[child], last)) break
      heap[i] = heap[child]
    }
    heap[i] = last
    return first
  }

  sleep(ms: number): Promise<void> {
    return new Promise(resolve => this.after(ms, resolve))
  }

  /** Ends the run with `error`. */
  fail(error: unknown): void {
    this.#failure ??= { error }
  }

  /** From now on, what would wait for ever fails. */
  end(): void {
    this.#hasEnded = true
    this.#heap.length = 0
  }

  spawn(task: Promise<unknown>): void {
    task.catch(error => this.fail(error))
  }

  /** Runs `story` to its end, and returns what it returns. */
  run<T>(story: () => Promise<T>, limitMs = 3_600_000): Promise<T> {
    return new Promise((resolve, reject) => {
      let outcome: { result: T } | undefined
      story().then(
        result => {
          outcome = { result }
        },
        error => this.fail(error)
      )
      // A tick that is queued from a microtask runs once there is no microtask left.
      const drain = (): void => process.nextTick(step)
      const settled = Promise.resolve()
      const step = (): void => {
        if (this.#failure !== undefined) return reject(this.#failure.error)
        if (outcome !== undefined) return resolve(outcome.result)
        let event
        do event = this.#pop()
        while (event !== undefined && event.run === undefined)
        if (event?.run === undefined || event.at > limitMs || ++this.events > this.maxEvents)
          return reject(new Error('The story never ends'))
        this.now = event.at
        try {
          event.run()
        } catch (error) {
          this.fail(error)
        }
        void settled.then(drain)
      }
      void settled.then(drain)
    })
  }
}
