// How a span changes its holders or its bounds. The owner copies it while writes go on
// (`transfer.ts`, and `receiver.ts` at the far end), stops writes and sends the rest, seals it,
// sends its metadata, and has the voters decide a new version (`decide.ts`). A SHIFT (`shift.ts`)
// only cuts off an edge and gives it a new home; the reconciler then hands that over like any other
// span.
import { MAX_PATIENCE_MS, TICK_MS } from '../../../limits.js'
import { holdersOf, holds } from '../../../model/layout/layout.js'
import type { Holders } from '../../../model/layout/next-holders.js'
import { answering, type Needs } from '../context.js'
import type { ReplicaStore } from '../holding/replica-store.js'
import type { Ownership } from '../owning/ownership.js'
import { decide, holdersChange } from './decide.js'
import { hasManyIntents, NO_METADATA, packMetadata } from './metadata.js'
import { Transfer } from './transfer.js'

type Context = Needs<
  | 'accounts'
  | 'agreement'
  | 'clock'
  | 'life'
  | 'network'
  | 'random'
  | 'reached'
  | 'stepKeys'
  | 'store'
  | 'view'
>

/**
 * Gives a span the holders `target`: offer, copy, seal, decide. Returns the transfers that failed.
 * If it stops after the seal, the reconciler lifts that by having the same holders decided at a
 * higher version.
 */
export async function handOver(
  context: Context,
  replicas: ReplicaStore,
  ownership: Ownership,
  target: Holders,
  attempt: number
): Promise<Transfer[]> {
  const { span, replica } = ownership
  const transfers = holdersOf(target)
    .filter(id => !holds(span, id))
    .map(id => new Transfer(context, ownership, { to: id, attempt, mayPause: true }))
  const failed = (): Transfer[] => transfers.filter(transfer => transfer.failure !== undefined)
  const each = async (step: (transfer: Transfer) => Promise<void>): Promise<boolean> => {
    await Promise.all(transfers.map(step))
    return failed().length === 0 && !ownership.isOver
  }
  try {
    if (!(await each(transfer => transfer.begin()))) return failed()
    const step = (): Promise<boolean> => each(transfer => transfer.step())
    // Callers that wait for the span to gain a holder are best served by haste.
    while (transfers.some(transfer => transfer.hasBulkLeft)) {
      if (!(await (ownership.needsHolder ? step() : context.accounts.scheduler.inBackground(step))))
        return failed()
    }
    // The intents of a large commit would keep the span sealed for long, and are soon gone.
    const patientUntil = context.clock.now() + MAX_PATIENCE_MS
    const mayWait = (): boolean => !ownership.needsHolder && context.clock.now() < patientUntil
    while (transfers.length > 0 && mayWait() && hasManyIntents(context, replicas, replica)) {
      await context.life.sleep(TICK_MS)
      if (!(await step())) return failed()
    }
    // Otherwise a peer that leaves could give up the last copy but for that of one that just died.
    const shrinks = target.copies.length < span.copies.length
    if (shrinks && !(await allAnswer(context, holdersOf(target)))) return failed()
    if (!(await context.agreement.votersAnswer()) || !(await step())) return failed()
    // Seal before finishing: a write taken after the receiver said "ready" would be missing from
    // its copy.
    if (!(await ownership.sealAfter(step))) return failed()
    const metadata =
      transfers.length === 0 ? NO_METADATA : packMetadata(context, replicas, replica, target)
    if (!(await each(transfer => transfer.finish(metadata)))) return failed()
  } finally {
    for (const transfer of transfers) transfer.close()
  }
  const copied = transfers.reduce(
    (sum, { sent }) => ({ keys: sum.keys + sent.keys, bytes: sum.bytes + sent.bytes }),
    { keys: 0, bytes: 0 }
  )
  await decide(context, holdersChange(span, replica, target, copied))
  return []
}

async function allAnswer(context: Context, ids: string[]): Promise<boolean> {
  return (await answering(context, ids)).length === ids.length
}
