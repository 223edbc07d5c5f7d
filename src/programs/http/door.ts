// The HTTP door. It runs in a thread of its own, so that no request, however large, keeps the peer
// in the same process from its heartbeats.
import { once } from 'node:events'
import { Worker } from 'node:worker_threads'
import { invalid } from '../../errors.js'

export interface DoorOptions {
  /** The directory of a peer or of a local mesh, which says what mesh this is, and where. */
  dir: string
  host: string
  port: number
  /** Paths of files in PEM. */
  tls?: { cert: string; key: string }
  isBehindProxy: boolean
  origins: string[]
}

/** The thread's one message. */
export type Opening = { url: string } | { refusal: string }

export interface Door {
  url: string
  /** Resolves once it is closed, and rejects if it has failed. */
  closed: Promise<unknown>
  close: () => Promise<void>
}

/** Until `dir` belongs to a mesh, all that needs one is answered with 503. */
export async function openDoor(options: DoorOptions): Promise<Door> {
  const thread = new Worker(new URL('thread.js', import.meta.url), { workerData: options })
  const closed = once(thread, 'exit')
  const ended = closed.catch(() => {})
  const [opening] = (await once(thread, 'message')) as [Opening]
  if ('refusal' in opening) throw invalid(opening.refusal)
  return {
    url: opening.url,
    closed,
    async close() {
      thread.postMessage('close')
      await ended
    }
  }
}
