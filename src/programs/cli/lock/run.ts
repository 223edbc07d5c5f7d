import { type ChildProcess, fork, spawn } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { constants } from 'node:os'
import type { Lock } from '../../../api.js'
import { abortable } from '../../../core/client/abort.js'
import { timeLeftOf } from '../../../core/client/lock/take.js'
import { invalid, messageOf } from '../../../errors.js'
import { note } from '../output.js'
import { formatCount } from '../text.js'
import type { Permit } from './guard.js'
import { Job } from './job.js'

/** Of the ttl. From the abort of a lock's signal, nobody else can have it for a little longer. */
const TIME_TO_STOP = 0.08
const PERMITS_PER_TTL = 16
const MAX_PERMIT_GAP_MS = 1000
/** A session of its own would cut the command off from the terminal. */
const HAS_OWN_SESSION = process.platform !== 'win32' && !process.stdin.isTTY

/** Resolves to the command's exit status, once it has ended with all that it started. */
export async function runUnder(
  lock: Lock,
  ttl: number,
  [file, ...args]: string[],
  interrupted: AbortSignal
): Promise<number> {
  const job = new Job(`RANGEMESH_JOB_${randomBytes(8).toString('hex')}`)
  const guard = startGuard(job)
  await abortable(guard.gone, () => once(guard.process, 'message'))
  const stop = AbortSignal.any([lock.signal, interrupted, guard.gone])
  let killAt = 0
  const permit = (): void => {
    const sentAt = Date.now()
    const trustedMs = timeLeftOf(lock)
    if (lock.signal.aborted) return
    const leftMs = trustedMs + TIME_TO_STOP * ttl
    killAt = performance.now() + leftMs
    // A guard that is gone is told of by its signal.
    guard.process.send({ pid: job.pid, sentAt, leftMs } satisfies Permit, () => {})
  }
  const permits = setInterval(permit, Math.min(ttl / PERMITS_PER_TTL, MAX_PERMIT_GAP_MS))
  const kill = (): void => void job.signal('SIGKILL')
  process.on('exit', kill)
  try {
    permit()
    stop.throwIfAborted()
    const env = { ...process.env, RANGEMESH_LOCK_TOKEN: String(lock.token), [job.mark]: '1' }
    const command = spawn(file, args, { stdio: 'inherit', env, detached: HAS_OWN_SESSION })
    job.pid = command.pid
    permit()
    const status = statusOf(command)
    // Whichever error it is, it is thrown below.
    await abortable(stop, () => status).catch(() => {})
    const isOver = !stop.aborted
    if (lock.signal.aborted) killAt = Math.min(killAt, performance.now() + TIME_TO_STOP * ttl)
    const count = await job.end(() => performance.now() >= killAt)
    if (isOver && count > 0) {
      note(`Processes that the command left running were ended: ${formatCount(count)}.`)
    }
    lock.signal.throwIfAborted()
    if (!interrupted.aborted) guard.gone.throwIfAborted()
    return await status
  } finally {
    clearInterval(permits)
    process.off('exit', kill)
    guard.process.kill()
  }
}

function startGuard(job: Job): { process: ChildProcess; gone: AbortSignal } {
  const guard = fork(new URL('guard.js', import.meta.url), [job.mark], {
    detached: true,
    stdio: 'ignore',
    execArgv: []
  })
  const gone = new AbortController()
  guard.on('exit', () =>
    gone.abort(
      new Error('The command may not run without its lock-guard process, which has ended.')
    )
  )
  return { process: guard, gone: gone.signal }
}

async function statusOf(command: ChildProcess): Promise<number> {
  const [status, endedBy] = (await once(command, 'exit').catch((error: unknown) => {
    throw invalid(`Cannot run ${JSON.stringify(command.spawnfile)}: ${messageOf(error)}`)
  })) as [number | null, NodeJS.Signals]
  return status ?? 128 + constants.signals[endedBy]
}
