import { PAGE } from './limits.js'

interface Batch<T, R> {
  items: T[]
  bytes: number
  results: Promise<R[]>
}

/** Has the calls that come while the store is busy share its next step. They keep their order. */
export class Batcher<T, R> {
  readonly #bytesOf: (item: T) => number
  readonly #run: (items: T[]) => Promise<R[]>
  /** The batch that has yet to start, and has room. */
  #open: Batch<T, R> | undefined
  #last: Promise<unknown> = Promise.resolve()

  constructor(bytesOf: (item: T) => number, run: (items: T[]) => Promise<R[]>) {
    this.#bytesOf = bytesOf
    this.#run = run
  }

  async add(item: T): Promise<R> {
    const batch = (this.#open ??= this.#next())
    const at = batch.items.push(item) - 1
    batch.bytes += this.#bytesOf(item)
    if (batch.items.length >= PAGE.keys || batch.bytes >= PAGE.bytes) this.#open = undefined
    return (await batch.results)[at]
  }

  /** Resolves once all that was added so far is done, or has failed. */
  idle(): Promise<unknown> {
    return this.#last
  }

  #next(): Batch<T, R> {
    const items: T[] = []
    const results = this.#last.then(() => {
      if (this.#open?.items === items) this.#open = undefined
      return this.#run(items)
    })
    this.#last = results.catch(() => {}).then(() => {})
    return { items, bytes: 0, results }
  }
}
