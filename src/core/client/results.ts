import type { Results } from '../../api.js'

/** Results that arrive in pages. Each loop over them, and each `toArray()`, runs the query anew. */
export function resultsOf<T>(pages: () => AsyncIterable<T[]>): Results<T> {
  return {
    [Symbol.asyncIterator]: () => itemsOf(pages),
    async toArray() {
      let items: T[] = []
      for await (const page of pages()) {
        // Most results are one page, which is far quicker to copy whole.
        if (items.length === 0) items = page.slice()
        else for (const item of page) items.push(item)
      }
      return items
    }
  }
}

async function* itemsOf<T>(pages: () => AsyncIterable<T[]>): AsyncGenerator<T> {
  for await (const page of pages()) for (const item of page) yield item
}
