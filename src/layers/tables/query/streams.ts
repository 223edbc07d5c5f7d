import type { Results } from '../../../api.js'
import { resultsOf } from '../../../core/client/layer-host.js'

/** One batch can hold thousands of rows, so a loop looks at the signal before each. */
export function abortableResults<T>(
  run: () => AsyncIterable<T[]>,
  signal: AbortSignal | undefined
): Results<T> {
  const results = resultsOf(run)
  if (signal === undefined) return results
  return {
    toArray: results.toArray,
    async *[Symbol.asyncIterator]() {
      for await (const item of results) {
        signal.throwIfAborted()
        yield item
      }
    }
  }
}

export async function* upTo<T>(
  limit: number | undefined,
  batches: AsyncIterable<T[]>
): AsyncGenerator<T[]> {
  let left = limit ?? Infinity
  if (left === 0) return
  for await (const batch of batches) {
    yield batch.length <= left ? batch : batch.slice(0, left)
    left -= batch.length
    if (left <= 0) return
  }
}

/**
 * Items as they come. Each source runs one item ahead of the consumer and no further. The caller
 * stops the sources.
 */
export async function* interleave<T>(sources: ReadonlyArray<AsyncIterator<T>>): AsyncGenerator<T> {
  const arrived: Array<{ source: AsyncIterator<T>; next: Promise<IteratorResult<T>> }> = []
  let wake = (): void => {}
  const advance = (source: AsyncIterator<T>): void => {
    const next = source.next()
    const arrive = (): void => {
      arrived.push({ source, next })
      wake()
    }
    next.then(arrive, arrive)
  }
  sources.forEach(advance)
  for (let running = sources.length; running > 0;) {
    if (arrived.length === 0) {
      await new Promise<void>(resolve => {
        wake = resolve
      })
    }
    const [{ source, next }] = arrived.splice(0, 1)
    const result = await next
    if (result.done === true) {
      running--
    } else {
      advance(source)
      yield result.value
    }
  }
}
