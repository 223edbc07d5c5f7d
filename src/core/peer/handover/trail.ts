import { BEAT_MS, REST_BEAT_MS } from '../../../limits.js'
import { isSlow } from '../../../model/layout/layout.js'
import type { Needs } from '../context.js'
import { Transfer } from './transfer.js'
import type { Ownership } from '../owning/ownership.js'

type Context = Needs<
  'accounts' | 'clock' | 'life' | 'network' | 'reached' | 'stepKeys' | 'store' | 'view'
>

/**
 * Keeps sending a former holder that is set aside what it misses, off the path of the writes. It
 * is a transfer that is never finished. Resolves to the batch that the copy has reached, once the
 * writes have paused; or to nothing, if it has to be begun again.
 */
export async function trail(
  context: Context,
  ownership: Ownership,
  to: string,
  attempt: number
): Promise<number | undefined> {
  const { view, life, reached } = context
  // No write waits for this copy. If it falls too far behind, it is begun again.
  const transfer = new Transfer(context, ownership, { to, attempt, mayPause: false })
  const isOver = (): boolean =>
    ownership.isOver || transfer.failure !== undefined || !isSlow(view.layout, to)
  try {
    await transfer.begin()
    while (!isOver()) {
      await context.accounts.scheduler.inBackground(() => transfer.stepAndConfirm())
      if (transfer.hasBulkLeft || isOver()) continue
      reached?.('kept a copy trailing')
      await life.sleep(BEAT_MS / 2)
      const hasWork = (): boolean => !transfer.isCaughtUp || isOver()
      if (!(await life.until(hasWork, REST_BEAT_MS, ownership.changed))) return ownership.seq
    }
    return undefined
  } finally {
    transfer.close()
  }
}
