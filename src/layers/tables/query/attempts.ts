// Queries for which workers hold rows: joins, and selects that are grouped or ordered.
import type { CallOptions, Mesh } from '../../../api.js'
import { abortable, Semaphore } from '../../../core/client/layer-host.js'
import { MAX_STARTING_QUERIES, MAX_WORKER_FAILURES } from '../limits.js'
import { WorkerLost } from '../wire/link.js'
import { openScope, type Scope } from '../wire/scope.js'

export interface Attempt {
  /** The ids of the workers that have failed this query. */
  lost: ReadonlySet<string>
  call: Scope['call']
}

export interface Running {
  call: CallOptions
  /** The user gets no result before the last has come, so a query can start again at any point. */
  wantsAll?: boolean
}

/**
 * Starts again without a worker that is lost, unless the user has had results: those would come
 * twice.
 */
export async function* attempts<T>(
  handle: Mesh,
  { call, wantsAll }: Running,
  run: (attempt: Attempt) => AsyncIterable<T>
): AsyncGenerator<T> {
  const lost = new Set<string>()
  const release = await admit(handle, call.signal)
  for (let failures = 1; ; failures++) {
    let scope: Scope | undefined
    let hasYielded = false
    const held: T[] = []
    try {
      scope = openScope(call)
      for await (const item of run({ lost, call: scope.call })) {
        if (wantsAll === true) {
          held.push(item)
          continue
        }
        // The user's loop may run queries of its own, which must not wait for this one.
        release()
        hasYielded = true
        yield item
      }
    } catch (error) {
      if (!hasYielded && error instanceof WorkerLost && failures < MAX_WORKER_FAILURES) {
        lost.add(error.member)
        continue
      }
      release()
      throw error
    } finally {
      scope?.end()
    }
    release()
    return yield* held
  }
}

const starting = new WeakMap<Mesh, Semaphore>()
/** A query waits for its turn for as long as that takes. */
const NO_TIMERS = { after: () => () => {} }

/**
 * A worker refuses queries beyond their caller's account, so those of one handle start a few at a
 * time. Resolves to the function that lets the next one in, which may be called again.
 */
async function admit(handle: Mesh, signal: AbortSignal | undefined): Promise<() => void> {
  const turns = starting.get(handle) ?? new Semaphore(NO_TIMERS, MAX_STARTING_QUERIES)
  starting.set(handle, turns)
  const admitted = turns.acquire(1)
  let isReleased = false
  const release = (): void => {
    if (!isReleased) void admitted.then(() => turns.release(1))
    isReleased = true
  }
  try {
    await abortable(signal, () => admitted)
  } catch (error) {
    release()
    throw error
  }
  return release
}
