import { CommanderError } from 'commander'
import { isError } from '../../built-ins.js'
import { messageOf, RangemeshError } from '../../errors.js'
import { safeLines } from '../safe-text.js'
import { flush, note } from './output.js'

export const NOT_FOUND = 1
const BAD_INPUT = 2
const FAILED = 3
const INTERRUPTED = 130
/** npm and other wrappers pass on a Ctrl-C that this process has had already. */
const ECHO_MS = 1000
/** How long an interrupted command may take to say how far it came. */
const WIND_DOWN_MS = 3000

/** Tells the user what went wrong, and returns the exit status for it. */
export function fail(error: unknown): number {
  // Commander has already printed its message, the help or the version.
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : BAD_INPUT
  const code = error instanceof RangemeshError ? error.code : undefined
  const detail =
    process.env.DEBUG?.includes('rangemesh') === true && isError(error) ? error.stack : undefined
  const text = `error: ${detail ?? messageOf(error)}${code === undefined || code === 'INVALID_ARGUMENT' ? '' : ` (${code})`}`
  for (const line of safeLines(text).split('\n')) note(line)
  return ['INVALID_ARGUMENT', 'TOO_LARGE', 'CONSTRAINT'].includes(code ?? '') ? BAD_INPUT : FAILED
}

/** Ends the process once its output is out, without waiting for standard input to close. */
export async function exit(status: number): Promise<never> {
  await flush()
  process.exit(status)
}

/**
 * A signal that is aborted by SIGINT, SIGTERM or SIGHUP, or when a parent process closes its
 * channel to this one. Asked again, the process ends at once.
 */
export function interruption(): AbortSignal {
  const controller = new AbortController()
  let askedAt = Infinity
  const stop = (): void => {
    askedAt = Math.min(askedAt, performance.now())
    controller.abort(new Error('Interrupted.'))
  }
  const onSignal = (): void => {
    if (performance.now() - askedAt > ECHO_MS) process.exit(INTERRUPTED)
    stop()
  }
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal).on('SIGHUP', stop).on('disconnect', stop)
  if (process.send !== undefined && !process.connected) setImmediate(stop)
  return controller.signal
}

/**
 * Runs `work` with a signal that Ctrl-C aborts. The process then ends by `exit`, and so removes its
 * temporary files. `graceMs` is what `work` needs to stop, before it can wind down.
 */
export async function interruptibly(
  work: (signal: AbortSignal) => Promise<void>,
  graceMs = 0
): Promise<void> {
  const signal = interruption()
  signal.addEventListener('abort', () =>
    setTimeout(() => {
      void exit(INTERRUPTED)
    }, graceMs + WIND_DOWN_MS)
  )
  try {
    await work(signal)
  } catch (error) {
    if (!signal.aborted) throw error
    note('Interrupted.')
    process.exitCode = INTERRUPTED
  }
}
