// Queries for which workers hold rows: joins, and selects that are grouped or ordered.
import type { CallOptions, Mesh } from '../../../api.js'
import { abortable } from '../../../core/client/layer-host.js'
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
  const endTurn = await awaitTurn(handle, call.signal)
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

interface Line {
  running: number
  waiting: Set<() => void>
}
const lines = new WeakMap<Mesh, Line>()

/**
 * A worker refuses queries beyond its limit, so those of one handle start a few at a time. Resolves
 * to the function that ends the turn, which may be called again.
 */
async function awaitTurn(handle: Mesh, signal: AbortSignal | undefined): Promise<() => void> {
  const line = lines.get(handle) ?? { running: 0, waiting: new Set() }
  lines.set(handle, line)
  let hasTurn = false
  let begin = (): void => {}
  const end = (): void => {
    line.waiting.delete(begin)
    if (!hasTurn) return
    hasTurn = false
    line.running--
    const [next] = line.waiting
    if (line.waiting.delete(next)) next()
  }
  const turn = new Promise<void>(resolve => {
    begin = () => {
      hasTurn = true
      line.running++
      resolve()
    }
  })
  if (line.running < MAX_STARTING_QUERIES) begin()
  else line.waiting.add(begin)
  try {
    await abortable(signal, () => turn)
  } catch (error) {
    end()
    throw error
  }
  return end
}
