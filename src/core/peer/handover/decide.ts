import { TICK_MS } from '../../../limits.js'
import { spanIf } from '../../../model/layout/layout.js'
import type { Holders } from '../../../model/layout/next-holders.js'
import { NOTHING, type SpanChange } from '../../../model/layout/span-changes.js'
import type { Needs } from '../context.js'
import type { Replica } from '../holding/replica.js'

type Context = Needs<'agreement' | 'life' | 'random' | 'view'>

/**
 * Proposes a change to a span that this peer has sealed, until the voters have taken or refused it.
 */
export async function decide(
  { view, agreement, life, random }: Context,
  change: SpanChange
): Promise<void> {
  while (spanIf(view.layout, change) !== undefined && !life.stopped) {
    if (await agreement.submit(change)) return
    await life.sleep(TICK_MS * (1 + random()))
  }
}

export function holdersChange(
  span: { low: string; version: number },
  replica: Replica,
  { owner, copies, away }: Holders,
  copied = NOTHING
): SpanChange {
  return {
    type: 'holders',
    low: span.low,
    version: span.version,
    owner,
    copies,
    away,
    size: replica.size,
    copied
  }
}
