// Looks at the start of a stream without using it up.

/** Reads ahead until `enough` is satisfied, and returns what it read and what is left. */
export async function peek<T>(
  items: AsyncIterable<T>,
  enough: (head: T[]) => boolean
): Promise<{ head: T[]; ended: boolean; rest: AsyncIterable<T> }> {
  const iterator = items[Symbol.asyncIterator]()
  const rest = { [Symbol.asyncIterator]: () => iterator }
  const head: T[] = []
  while (!enough(head)) {
    const next = await iterator.next()
    if (next.done === true) return { head, ended: true, rest }
    head.push(next.value)
  }
  return { head, ended: false, rest }
}

/** Undoes `peek`. */
export async function* rejoined<T>(head: T[], rest: AsyncIterable<T>): AsyncGenerator<T> {
  yield* head.splice(0)
  yield* rest
}
