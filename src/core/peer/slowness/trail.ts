import { BEAT_MS, REST_BEAT_MS } from '../../../limits.js'
import { isSlow } from '../../../model/layout/layout.js'
import type { Context } from '../context.js'
import { Transfer } from '../handover/transfer.js'
import type { Ownership } from '../owning/ownership.js'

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
  const transfer = new Transfer(context, ownership, to, attempt)
  const isOver = (): boolean =>
    ownership.isOver || transfer.failure !== undefined || !isSlow(view.layout, to)
  // No write waits for this copy. If it falls too far behind, the journal has what it missed.
  const observer = {
    onBatch: (...batch: Parameters<Transfer['onBatch']>): void => {
      if (transfer.isFull()) transfer.failure ??= 'refused'
      else transfer.onBatch(...batch)
    }
  }
  ownership.pipeline.observers.add(observer)
  try {
    await transfer.begin()
    while (!isOver()) {
      await context.throttle.step(() => transfer.stepAndConfirm())
      if (transfer.hasBulkLeft || isOver()) continue
      reached?.('kept a copy trailing')
      await life.sleep(BEAT_MS / 2)
      const hasWork = (): boolean => !transfer.isCaughtUp || isOver()
      if (!(await life.until(hasWork, REST_BEAT_MS))) return ownership.seq
    }
    return undefined
  } finally {
    ownership.pipeline.observers.delete(observer)
  }
}
