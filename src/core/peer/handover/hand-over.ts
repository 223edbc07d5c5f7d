import { holdersOf, holds } from '../../../model/layout/layout.js'
import type { Holders } from '../../../model/layout/placement.js'
import { MAX_PATIENCE_MS, TICK_MS } from '../../../limits.js'
import { answers, type Context } from '../context.js'
import type { Shelf } from '../holding/shelf.js'
import type { Tenure } from '../owning/tenure.js'
import { decide, holdersChange } from './decide.js'
import { hasManyMarks, NO_LUGGAGE, packLuggage } from './luggage.js'
import { Transfer } from './transfer.js'

/**
 * Gives a span the holders `target`: offer, copy, seal, decide. Returns the transfers that failed. If it
 * stops after the seal, the steward lifts that by having the same holders decided at a higher version.
 */
export async function handOver (context: Context, shelf: Shelf, tenure: Tenure, target: Holders, attempt: number): Promise<Transfer[]> {
  const { span, piece, pipeline } = tenure
  const transfers = holdersOf(target).filter(id => !holds(span, id)).map(id => new Transfer(context, tenure, id, attempt))
  const failed = (): Transfer[] => transfers.filter(transfer => transfer.failure !== undefined)
  const each = async (step: (transfer: Transfer) => Promise<void>): Promise<boolean> => {
    await Promise.all(transfers.map(step))
    return failed().length === 0 && !tenure.isOver
  }
  for (const transfer of transfers) pipeline.taps.add(transfer)
  try {
    if (!await each(transfer => transfer.begin())) return failed()
    const step = (): Promise<boolean> => each(transfer => transfer.step())
    // Callers that wait for the span to gain a holder are best served by haste.
    while (transfers.some(transfer => transfer.hasBulkLeft)) if (!await (tenure.needsHolder ? step() : context.courtesy.step(step))) return failed()
    // The intents of a large commit would keep the span sealed for long, and are soon gone.
    const patientUntil = context.clock.now() + MAX_PATIENCE_MS
    const mayWait = (): boolean => !tenure.needsHolder && context.clock.now() < patientUntil
    while (transfers.length > 0 && mayWait() && hasManyMarks(context, shelf, piece)) {
      await context.life.sleep(TICK_MS)
      if (!await step()) return failed()
    }
    // Otherwise a peer that leaves could give up the last copy but for that of one that just died.
    const shrinks = target.copies.length < span.copies.length
    if (shrinks && !await allAnswer(context, holdersOf(target))) return failed()
    if (!await context.agreement.votersAnswer() || !await step()) return failed()
    // Seal before finishing: a write taken after the receiver said "ready" would be missing from its copy.
    if (!await tenure.seal()) return failed()
    const luggage = transfers.length === 0 ? NO_LUGGAGE : await packLuggage(context, shelf, piece, target)
    if (!await each(transfer => transfer.finish(luggage))) return failed()
  } finally {
    for (const transfer of transfers) pipeline.taps.delete(transfer)
  }
  const copied = transfers.reduce((sum, { sent }) => ({ keys: sum.keys + sent.keys, bytes: sum.bytes + sent.bytes }), { keys: 0, bytes: 0 })
  await decide(context, holdersChange(span, piece, target, copied))
  return []
}

async function allAnswer (context: Context, ids: string[]): Promise<boolean> {
  return (await Promise.all(ids.map(id => answers(context, id)))).every(Boolean)
}
