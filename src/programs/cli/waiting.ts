import { setTimeout as delay } from 'node:timers/promises'
import type { Mesh } from '../../api.js'
import { note, withProgress } from './output.js'

const POLL_MS = 500
/**
 * Without a terminal there is no progress line, so a long wait says this often what it is waiting
 * for.
 */
const REMIND_MS = 15_000

/** Runs `work`, which waits for the mesh, and meanwhile shows what the mesh is busy with. */
export async function withReasons<T>(
  mesh: Mesh,
  doing: string,
  work: () => Promise<T>
): Promise<T> {
  const done = new AbortController()
  const { signal } = done
  let text = `${doing}…`

  async function poll(): Promise<void> {
    for (;;) {
      await delay(process.stderr.isTTY ? POLL_MS : REMIND_MS, undefined, { signal })
      const reasons = await mesh.status({ signal }).then(
        status => status.reasons,
        () => ['the mesh does not answer']
      )
      signal.throwIfAborted()
      text = reasons.length === 0 ? `${doing}…` : `${doing}: ${reasons.join('; ')}`
      if (!process.stderr.isTTY) note(text)
    }
  }

  // Polling ends by being aborted.
  poll().catch(() => {})
  try {
    return await withProgress(() => ({ text }), work)
  } finally {
    done.abort()
  }
}
