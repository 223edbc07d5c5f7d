import { seededRandom as generator } from '../../dist/programs/simulator/seeded-random.js'

/** A seeded generator with the draws that scenarios need. */
export function seededRandom(seed) {
  const random = generator(seed)
  return Object.assign(random, {
    between: (low, high) => low + random() * (high - low),
    int: count => Math.floor(random() * count),
    chance: p => random() < p,
    pick: list => list[Math.floor(random() * list.length)]
  })
}

const isBefore = (a, b) => a.at < b.at || (a.at === b.at && a.order < b.order)

/** Virtual time: a queue of events, run one at a time with every promise settled in between. */
export class World {
  now = 0
  events = 0
  maxEvents = 20_000_000
  #heap = []
  #order = 0
  #failure

  constructor(seed) {
    this.random = seededRandom(seed)
  }

  after(ms, run) {
    const heap = this.#heap
    const event = { at: this.now + ms, order: this.#order++, run }
    let i = heap.length
    for (; i > 0 && isBefore(event, heap[(i - 1) >> 1]); i = (i - 1) >> 1)
      heap[i] = heap[(i - 1) >> 1]
    heap[i] = event
    return event
  }

  #pop() {
    const heap = this.#heap
    const [first] = heap
    const last = heap.pop()
    if (last === first) return first
    let i = 0
    for (let child = 1; child < heap.length; i = child, child = 2 * i + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1], heap[child])) child++
      if (!isBefore(heap[child], last)) break
      heap[i] = heap[child]
    }
    heap[i] = last
    return first
  }

  sleep(ms) {
    return new Promise(resolve => this.after(ms, resolve))
  }

  /** Ends the run with `error`. */
  fail(error) {
    this.#failure ??= error
  }

  spawn(task) {
    task.catch(error => this.fail(error))
  }

  /** Runs `story` to its end, and returns what it returns. */
  run(story, limitMs = 3_600_000) {
    return new Promise((resolve, reject) => {
      let outcome
      story().then(
        result => {
          outcome = { result }
        },
        error => this.fail(error)
      )
      // A tick that is queued from a microtask runs once there is no microtask left.
      const drain = () => process.nextTick(step)
      const settled = Promise.resolve()
      const step = () => {
        if (this.#failure !== undefined) return reject(this.#failure)
        if (outcome !== undefined) return resolve(outcome.result)
        let event
        do event = this.#pop()
        while (event !== undefined && event.run === undefined)
        if (event === undefined || event.at > limitMs || ++this.events > this.maxEvents)
          return reject(new Error('The story never ends'))
        this.now = event.at
        try {
          event.run()
        } catch (error) {
          this.fail(error)
        }
        settled.then(drain)
      }
      settled.then(drain)
    })
  }
}
