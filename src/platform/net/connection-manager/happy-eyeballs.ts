import { NEXT_ROUTE_MS } from '../limits.js'

interface Race<Route, Result> {
  /** Best first. Asked again as the race goes on, so that routes learnt meanwhile take part. */
  routes: (hasFailed: (route: Route) => boolean) => readonly Route[]
  /** Must settle soon after `signal` is aborted. */
  attempt: (route: Route, signal: AbortSignal) => Promise<Result>
  /** Gets any result that comes after the first. */
  discard: (result: Result) => void
}

/**
 * Tries routes one after another, without waiting for one that hangs; while one does, those that
 * failed are tried again. Fails with an `AggregateError` once all have failed, or `signal` is
 * aborted.
 */
export function race<Route, Result>(
  { routes, attempt, discard }: Race<Route, Result>,
  signal: AbortSignal
): Promise<Result> {
  return new Promise((resolve, reject) => {
    const running = new Set<Route>()
    const failures = new Map<Route, unknown>()
    const over = new AbortController()
    const timer = setInterval(() => {
      advance(true)
    }, NEXT_ROUTE_MS)

    function end(): void {
      clearInterval(timer)
      signal.removeEventListener('abort', giveUp)
      over.abort(signal.reason)
    }

    function giveUp(): void {
      end()
      reject(new AggregateError([...failures.values()], 'No route answered'))
    }

    function advance(retry: boolean): void {
      if (over.signal.aborted) return
      const idle = routes(route => failures.has(route)).filter(route => !running.has(route))
      const untried = idle.find(route => !failures.has(route))
      // Routes that fail slowly would otherwise take turns at being tried again, without end.
      const haveAllFailed = [...running].every(route => failures.has(route))
      if (untried !== undefined) run(untried)
      else if (haveAllFailed) giveUp()
      else if (retry) idle.forEach(run)
    }

    function run(route: Route): void {
      running.add(route)
      attempt(route, over.signal).then(
        result => {
          if (over.signal.aborted) return discard(result)
          end()
          resolve(result)
        },
        (error: unknown) => {
          running.delete(route)
          failures.set(route, error)
          advance(false)
        }
      )
    }

    signal.addEventListener('abort', giveUp)
    if (signal.aborted) giveUp()
    else advance(false)
  })
}
