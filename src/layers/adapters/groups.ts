import { after } from '../../platform/system.js'
import { MAX_GROUP_ITEMS } from './limits.js'

const IDLE = Symbol('idle')

/**
 * Gathers items so that they can share a request. A group also ends when the source has nothing
 * ready, since the source may be waiting to hear that the items so far were handled. `take` gets
 * each item before the source goes on, and perhaps reuses it.
 */
export async function* groups<Item, T>(
  source: Iterable<Item> | AsyncIterable<Item>,
  take: (item: Item) => T
): AsyncGenerator<T[]> {
  const items = (async function* () {
    for await (const item of source) yield take(item)
  })()
  let next = items.next()
  try {
    for (let first = await next; first.done !== true; first = await next) {
      const group = [first.value]
      const idle = new Promise<typeof IDLE>(resolve => after(0, () => resolve(IDLE)))
      for (;;) {
        next = items.next()
        // A failure of the source is raised by the outer loop, after the items before it have been
        // handled.
        const ready = await Promise.race([next, idle]).catch((): typeof IDLE => IDLE)
        if (ready === IDLE || ready.done === true || group.length === MAX_GROUP_ITEMS) break
        group.push(ready.value)
      }
      yield group
    }
  } finally {
    // Not awaited: it queues behind a read that a waiting source may never answer.
    items.return().catch(() => {})
  }
}
