// What selects and joins have in common, as the user holds them.
import type { CallOptions, Results } from '../../../api.js'
import type { Groups, Query } from '../api.js'
import { callOptions } from '../arguments.js'
import { AS_FOUND, type Asked, parseGroup } from './asked.js'
import type { Running } from './attempts.js'
import { abortableResults, upTo } from './streams.js'

type Run = (asked: Asked, running: Running) => AsyncIterable<unknown[]>

export function queryOf<T, R = T>(run: Run, asked: Asked, call: CallOptions): Query<T, R> {
  const both = (own: CallOptions): CallOptions => ({
    ...call,
    timeout: own.timeout ?? call.timeout,
    signal: anyOf(own.signal, call.signal)
  })
  return {
    ...runAsResults<T>(run, asked, call),
    async count(options) {
      const counting = parseGroup(AS_FOUND, [], { rows: 'count' })
      const results = runAsResults<{ rows: number }>(run, counting, both(callOptions(options)))
      const [{ rows }] = await results.toArray()
      return Math.min(rows, asked.limit ?? Infinity)
    },
    group(by, measures, options = {}) {
      const own = callOptions(options, 'having', 'orderBy', 'limit')
      return awaitable(runAsResults(run, parseGroup(asked, by, measures, options), both(own)))
    }
  }
}

function anyOf(a: AbortSignal | undefined, b: AbortSignal | undefined): AbortSignal | undefined {
  return a !== undefined && b !== undefined ? AbortSignal.any([a, b]) : (a ?? b)
}

function runAsResults<T>(run: Run, asked: Asked, call: CallOptions): Results<T> {
  const results = (wantsAll: boolean): Results<T> =>
    abortableResults(
      () => upTo(asked.limit, run(asked, { call, wantsAll }) as AsyncIterable<T[]>),
      call.signal
    )
  // With a limit, the first results may be all that is wanted.
  return { ...results(false), toArray: results(asked.limit === undefined).toArray }
}

/** Nothing runs until it is awaited or looped over, so groups that are many can be streamed. */
function awaitable<G>(results: Results<G>): Groups<G> {
  let all: Promise<G[]> | undefined
  const promise = (): Promise<G[]> => (all ??= results.toArray())
  return {
    ...results,
    then: (resolved, rejected) => promise().then(resolved, rejected),
    catch: rejected => promise().catch(rejected),
    finally: settled => promise().finally(settled),
    [Symbol.toStringTag]: 'Groups'
  }
}
