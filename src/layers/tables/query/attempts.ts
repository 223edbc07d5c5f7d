// Queries for which workers hold rows: joins, and selects that are grouped or ordered.
import type { CallOptions, Mesh } from '../../../api.js'
import { MAX_STARTING_QUERIES, MAX_WORKER_FAILURES } from '../limits.js'
import { openScope, type Scope } from '../scope.js'
import { Turns } from '../turns.js'
import { WorkerLost } from '../wire/link.js'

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
  const endTurn = await turnsOf(handle).take(1, call.signal)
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
        endTurn()
        hasYielded = true
        yield item
      }
    } catch (error) {
      if (!hasYielded && error instanceof WorkerLost && failures < MAX_WORKER_FAILURES) {
        lost.add(error.member)
        continue
      }
      endTurn()
      throw error
    } finally {
      scope?.end()
    }
    endTurn()
    return yield* held
  }
}

const starting = new WeakMap<Mesh, Turns>()

/** A worker refuses queries beyond their caller's account, so a handle starts a few at a time. */
function turnsOf(handle: Mesh): Turns {
  const turns = starting.get(handle) ?? new Turns(MAX_STARTING_QUERIES)
  starting.set(handle, turns)
  return turns
}
