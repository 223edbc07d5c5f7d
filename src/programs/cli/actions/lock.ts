import { type ChildProcess, spawn } from 'node:child_process'
import { once } from 'node:events'
import { constants } from 'node:os'
import type { Lock } from '../../../api.js'
import { invalid, messageOf } from '../../../errors.js'
import { DEFAULT_LOCK_TTL_MS } from '../../../limits.js'
import type { SpaceFlags } from '../mesh-flags.js'
import { withSpace } from '../mesh.js'
import { flush, note, printJson } from '../output.js'

/** Of the ttl. From the abort of a lock's signal, nobody else can have it for a little longer. */
const TIME_TO_STOP = 0.08
const QUIET_WAIT_MS = 1000
/** A process group of its own would cut the command off from the terminal. */
const HAS_OWN_GROUP = process.platform !== 'win32' && !process.stdin.isTTY

export async function lock(
  name: string,
  command: string[],
  flags: SpaceFlags & { ttl?: number }
): Promise<void> {
  // The timeout is for the wait alone: a short one must leave time to connect.
  const { ttl = DEFAULT_LOCK_TTL_MS, timeout, ...others } = flags
  await withSpace(others, async (space, call) => {
    const waiting = setTimeout(
      () => note(`Waiting for the lock ${JSON.stringify(name)}.`),
      QUIET_WAIT_MS
    )
    const held = await space
      .lock(name, { ...call, ttl, timeout })
      .finally(() => clearTimeout(waiting))
    try {
      if (flags.json === true) await printJson({ name, token: held.token })
      await flush()
      process.exitCode = await run(command, held, ttl, call.signal)
    } finally {
      await held.release()
    }
  })
}

/** Resolves to the command's exit status. It does not let the command outlast the lock. */
async function run(
  [file, ...args]: string[],
  { token, signal }: Lock,
  ttl: number,
  interrupted: AbortSignal
): Promise<number> {
  signal.throwIfAborted()
  interrupted.throwIfAborted()
  const env = { ...process.env, RANGEMESH_LOCK_TOKEN: String(token) }
  const child = spawn(file, args, { stdio: 'inherit', env, detached: HAS_OWN_GROUP })
  const ask = (): void => send(child, 'SIGTERM')
  const kill = (): void => send(child, 'SIGKILL')
  let killing: NodeJS.Timeout | undefined
  const onLost = (): void => {
    ask()
    killing = setTimeout(kill, TIME_TO_STOP * ttl)
  }
  signal.addEventListener('abort', onLost)
  interrupted.addEventListener('abort', ask)
  process.on('exit', kill)
  try {
    const [status, endedBy] = (await once(child, 'exit').catch((error: unknown) => {
      throw invalid(`Cannot run ${JSON.stringify(file)}: ${messageOf(error)}`)
    })) as [number | null, NodeJS.Signals]
    // What the command started may have outlived it.
    if (signal.aborted || interrupted.aborted) kill()
    signal.throwIfAborted()
    return status ?? 128 + constants.signals[endedBy]
  } finally {
    clearTimeout(killing)
    signal.removeEventListener('abort', onLost)
    interrupted.removeEventListener('abort', ask)
    process.off('exit', kill)
  }
}

function send(child: ChildProcess, signal: NodeJS.Signals): void {
  if (child.pid === undefined) return
  try {
    if (HAS_OWN_GROUP) process.kill(-child.pid, signal)
    else child.kill(signal)
  } catch {
    // All of the group have ended.
  }
}
