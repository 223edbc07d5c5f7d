import { DEFAULT_LOCK_TTL_MS } from '../../../limits.js'
import { GRACE_MS } from '../lock/job.js'
import { runUnder } from '../lock/run.js'
import type { SpaceFlags } from '../mesh-flags.js'
import { withSpace } from '../mesh.js'
import { flush, note, printJson } from '../output.js'

const QUIET_WAIT_MS = 1000

export async function lock(
  name: string,
  command: string[],
  flags: SpaceFlags & { ttl?: number }
): Promise<void> {
  // The timeout is for the wait alone: a short one must leave time to connect.
  const { ttl = DEFAULT_LOCK_TTL_MS, timeout, ...others } = flags
  const lockAndRun: Parameters<typeof withSpace>[1] = async (space, call) => {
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
      process.exitCode = await runUnder(held, ttl, command, call.signal)
    } finally {
      await held.release()
    }
  }
  await withSpace(others, lockAndRun, GRACE_MS)
}
