import { CALL_MS } from '../../../limits.js'
import { sum } from '../../../model/balance/loads.js'
import type { WorkSample } from '../../../model/balance/work-sample.js'
import { holds, isUp, spanAt } from '../../../model/layout/layout.js'
import { wantedHolders } from '../../../model/layout/placement.js'
import type { RequestOf } from '../../../model/protocol/messages.js'
import type { Needs } from '../context.js'
import type { Ownership } from '../owning/ownership.js'
import { Cut, type Extent } from './cut.js'
import { decide } from './decide.js'
import type { LargestEntry } from './largest-entry.js'

type Context = Needs<
  'accounts' | 'agreement' | 'clock' | 'life' | 'network' | 'random' | 'reached' | 'store' | 'view'
>

/**
 * Makes the edge of a span part of the neighbour's range. The handover that takes it there follows
 * from the layout.
 */
export async function shift(
  context: Context,
  ownership: Ownership,
  work: WorkSample,
  request: RequestOf<'shift'>,
  largest: LargestEntry
): Promise<void> {
  const { low, version } = ownership.span
  const { side, to: home, firm } = request
  const extent = await negotiate(context, ownership, work, request)
  if (extent === undefined) return
  const cut = new Cut(context, ownership, side)
  try {
    const found = request.all && extent.room === Infinity ? 'all' : await cut.find(extent)
    largest.note(cut.largest)
    if (found === 'all') {
      await context.agreement.submit({ type: 'rehome', low, version, home, firm })
      return
    }
    if (found === undefined || !(await context.agreement.votersAnswer())) return
    if (!(await ownership.sealAfter())) return
    context.reached?.('split')
    await decide(context, {
      type: 'split',
      low,
      version,
      at: found.at,
      side,
      home,
      firm,
      whole: ownership.contents,
      part: { ...cut.size() }
    })
  } finally {
    cut.close()
  }
}

/** What the planner asks for, as far as each peer that would have to store it accepts. */
async function negotiate(
  context: Context,
  { span, replica }: Ownership,
  work: WorkSample,
  request: RequestOf<'shift'>
): Promise<Extent | undefined> {
  const { to, side, unit, mix, amount, all, firm } = request
  const extent: Extent = { keys: Infinity, bytes: Infinity, room: Infinity }
  if (!all && unit === 'work') {
    extent.at = work.cut(span, side, amount, context.clock.now())
    if (extent.at === undefined) return undefined
  } else if (!all && unit !== 'work') {
    extent[unit] = amount
  }
  if (!all && mix !== undefined) {
    const now = context.clock.now()
    extent.extras = work
      .along(span, side, now)
      .map(it => ({ key: it.key, bytes: mix.bytesPerWork * Math.min(it.work, mix.mostWork) }))
    // The work on absent keys may be enough by itself, where there is no entry to cut at.
    const lacksEntries = replica.size.bytes < amount / 2
    const isEnough = sum(extent.extras.map(extra => extra.bytes)) > amount
    if (lacksEntries && isEnough) extent.at = work.cut(span, side, amount / mix.bytesPerWork, now)
  }
  // A part that keeps its home is cut off to fit the room that a new holder has.
  const keepsHome = to === spanAt(context.view.layout, span.low).home
  if (firm === true) return keepsHome ? { ...extent, room: amount } : extent
  const { bytes } = replica.size
  const { layout } = context.view
  const receivers = wantedHolders(layout, to).filter(id => !holds(span, id) && isUp(layout, id))
  const offers = receivers.map(id => context.network.request(id, { type: 'offer', bytes }, CALL_MS))
  for (const reply of await Promise.all(offers)) {
    if (reply.type !== 'accepted') return undefined
    if (reply.bytes < bytes) extent.room = Math.min(extent.room, reply.bytes)
  }
  return extent
}
