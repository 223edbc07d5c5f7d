import { AssertionError } from 'node:assert'
import { invalid } from '../../../errors.js'
import { quoted } from '../../safe-text.js'
import { checkLinearizable } from './linearizability.js'
import { groupBy, type Operation } from './operation.js'
import type { RecordedCall } from './record.js'
import { shrink } from './shrink.js'

type Judged = Operation & { call: RecordedCall }

const CALLS = ['get', 'put', 'delete', 'compareAndSet', 'increment', 'expiry', 'clear']
const MAX_SHOWN_CALLS = 20
const MAX_SHOWN_CHARS = 60

/** Whether the calls could have happened one at a time, each between its start and its end. */
export function isLinearizable(history: readonly RecordedCall[]): boolean {
  return checkLinearizable(operationsOf(history)).ok
}

/** Throws an error that shows the few calls which cannot be ordered, and has them as `calls`. */
export function assertLinearizable(history: readonly RecordedCall[]): void {
  const verdict = checkLinearizable(operationsOf(history))
  if (verdict.ok) return
  const calls = shrink(verdict.operations).map(({ call }) => call)
  const { key, space } = verdict.stuckAt.call
  const shown = calls.slice(-MAX_SHOWN_CALLS)
  const message = [
    `The calls on ${quote(key)}${space === undefined ? '' : ` in the space ${quote(space)}`} are not linearizable. No order explains these:`,
    ...(shown.length < calls.length ? [`  (${calls.length - shown.length} earlier ones)`] : []),
    ...shown.map(call => `  ${describeTimes(call, shown[0].start).padEnd(26)} ${describe(call)}`)
  ].join('\n')
  throw Object.assign(new AssertionError({ message, stackStartFn: assertLinearizable }), { calls })
}

function operationsOf(history: readonly RecordedCall[]): Judged[] {
  const isCall = (call: Partial<RecordedCall> | null): boolean =>
    CALLS.includes(call?.type ?? '') && (call?.start ?? NaN) <= (call?.end ?? Infinity)
  const given: unknown = history
  if (!Array.isArray(given) || !history.every(isCall)) {
    throw invalid('A history is the array that was given to record(), or several of those joined.')
  }
  return [...groupBy(history, call => call.space).values()].flatMap(calls => {
    const keys = [...new Set(calls.filter(call => call.type !== 'clear').map(call => call.key))]
    return calls.flatMap(call =>
      (call.type === 'clear' ? keys : [call.key]).map(key => ({
        key: JSON.stringify([call.space, key]),
        start: call.start,
        // JSON turns Infinity into null.
        end: call.end ?? Infinity,
        ...effectOf(call),
        call
      }))
    )
  })
}

function effectOf(call: RecordedCall): Pick<Operation, 'type'> & Partial<Operation> {
  const { type, value, expected, by, result } = call
  if (type === 'expiry' || type === 'clear') return { type: 'delete', end: Infinity }
  if (type === 'increment') return { type: 'add', by, value: result?.toString() }
  if (type === 'compareAndSet')
    return { type: result === false ? 'differs' : 'swap', expected, value }
  return { type, value }
}

function quote(text: string | undefined): string {
  return text === undefined ? 'undefined' : quoted(text, MAX_SHOWN_CHARS)
}

function describeTimes({ start, end }: RecordedCall, zero: number): string {
  const ms = (time: number): string => (time - zero).toFixed(2)
  return Number.isFinite(end) ? `${ms(start)} to ${ms(end)} ms` : `${ms(start)} ms, if at all`
}

function describe({ type, key, value, expected, by, result }: RecordedCall): string {
  const outcome = result === undefined ? '' : ` gave ${result}`
  return {
    get: `get(${quote(key)}) gave ${quote(value)}`,
    put: `put(${quote(key)}, ${quote(value)})`,
    delete: `delete(${quote(key)})`,
    compareAndSet: `compareAndSet(${quote(key)}, ${quote(expected)}, ${quote(value)})${outcome}`,
    increment: `increment(${quote(key)}, ${by})${outcome}`,
    expiry: `${quote(key)} expires`,
    clear: 'clear()'
  }[type]
}
