import { CommanderError } from 'commander'
import { messageOf, RangemeshError } from '../errors.js'
import { flush, note } from './output.js'
import { safeLines } from './text.js'

export const NOT_FOUND = 1
const BAD_INPUT = 2
const FAILED = 3
export const INTERRUPTED = 130

/** Tells the user what went wrong, and returns the exit status for it. */
export function fail (error: unknown): number {
  // Commander has already printed its message, the help or the version.
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : BAD_INPUT
  const code = error instanceof RangemeshError ? error.code : undefined
  const detail = process.env.DEBUG?.includes('rangemesh') === true && error instanceof Error ? error.stack : undefined
  const text = `error: ${detail ?? messageOf(error)}${code === undefined || code === 'INVALID_ARGUMENT' ? '' : ` (${code})`}`
  for (const line of safeLines(text).split('\n')) note(line)
  return code === 'INVALID_ARGUMENT' || code === 'TOO_LARGE' ? BAD_INPUT : FAILED
}

/** Ends the process once its output is out, without waiting for standard input to close. */
export async function exit (status: number): Promise<never> {
  await flush()
  process.exit(status)
}

/** A signal that is aborted by the first SIGINT or SIGTERM. A second one ends the process at once. */
export function interruption (): AbortSignal {
  const controller = new AbortController()
  const stop = (): void => {
    if (controller.signal.aborted) process.exit(INTERRUPTED)
    controller.abort(new Error('Interrupted.'))
  }
  process.on('SIGINT', stop).on('SIGTERM', stop)
  return controller.signal
}
