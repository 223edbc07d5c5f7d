import type { Results } from '../../api.js'

/** Results that arrive in pages. Each loop over them, and each `toArray()`, runs the query anew. */
export function resultsOf<T>(pages: () => AsyncIterable<T[]>): Results<T> {
  return {
    async *[Symbol.asyncIterator]() {
      for await (const page of pages()) for (const item of page) yield item
    },
    async toArray() {
      const items: T[] = []
      for await (const page of pages()) for (const item of page) items.push(item)
      return items
    }
  }
}
