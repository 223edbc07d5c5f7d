// Only one batch of a span is ever in flight, so its holders differ by that batch at most. Aligning
// gives it to those that lack it. A holder that lacks more has gone back in time.
import { CALL_MS, DISK_CALL_MS, MAX_MESSAGE_MS, QUICK_RETRY_MS } from '../../../limits.js'
import type { Span } from '../../../model/layout/layout.js'
import type { Batch } from '../../../model/protocol/batch.js'
import { momentOf } from '../../runtime/clock.js'
import type { Needs } from '../context.js'
import { Clocks } from '../expiry/clocks.js'
import { recount } from '../holding/recount.js'
import type { ReplicaStore } from '../holding/replica-store.js'
import { BEHIND, type Replica } from '../holding/replica.js'
import type { Followers } from './followers.js'

type Context = Needs<'clock' | 'life' | 'network' | 'reached' | 'run' | 'store'>

interface Alignment {
  context: Context
  replicas: ReplicaStore
  span: Span
  replica: Replica
  followers: Followers
  isOver: () => boolean
}

/** What a copy has said of itself. */
interface State {
  id: string
  seq: number
  /** How long its lease to an earlier run of this owner may still last. */
  waitMs: number
  /** The values that its log has. */
  valueBytes: number
  clocks: Clocks
}

/** True once every holder has the same. False if this version of the span cannot get there. */
export async function alignHolders(job: Alignment): Promise<boolean> {
  const { context, replicas, span, replica, isOver } = job
  if (!replica.isCounted) await recount(context, replicas, replica)
  while (!isOver()) {
    // The empty write waits for this peer's own last batch, which may not be on disk yet.
    const [, ...answers] = await Promise.all([
      replicas.save([]),
      ...span.copies.map(id => ask(job, id))
    ])
    const states = answers.filter(state => state !== undefined)
    if (isOver() || !(await noteWhoIsBehind(job, states))) return false
    if (states.length === span.copies.length && (await rollForward(job, states))) {
      catchClocksUp(job, states)
      await recall(job, states)
      const waitMs = Math.max(0, ...states.map(state => state.waitMs))
      // That run may be alive in a copy of this directory, and still answering reads.
      if (waitMs > 0) await context.life.sleep(waitMs)
      return !isOver()
    }
    await context.life.sleep(QUICK_RETRY_MS)
  }
  return false
}

function about({ low, version }: Span): { epoch: number } & Pick<Span, 'low' | 'version'> {
  return { epoch: version, low, version }
}

async function ask(
  { context, span, followers }: Alignment,
  id: string
): Promise<State | undefined> {
  const askedAt = momentOf(context.clock)
  const request = { type: 'align' as const, ...about(span), run: context.run }
  const reply = await context.network.request(id, request, 2 * CALL_MS, 2 * DISK_CALL_MS)
  if (reply.type !== 'state') return undefined
  followers.granted(id, askedAt, reply.room)
  return { id, ...reply, clocks: new Clocks(reply.clocks, context.clock.now()) }
}

/** False if any holder is behind; the reconciler then has it dropped. */
async function noteWhoIsBehind(
  { replicas, replica, followers }: Alignment,
  states: State[],
  tolerated = 1
): Promise<boolean> {
  const top = Math.max(replica.seq, ...states.map(state => state.seq))
  const isBehind = (seq: number): boolean => seq === BEHIND || seq < top - tolerated
  for (const { id, seq } of states) if (isBehind(seq)) followers.markBehind(id)
  if (!isBehind(replica.seq)) return followers.behind().length === 0
  await replicas.markBehind(replica)
  return false
}

async function rollForward(job: Alignment, states: State[]): Promise<boolean> {
  const { context, replicas, span, replica, followers, isOver } = job
  const top = Math.max(replica.seq, ...states.map(state => state.seq))
  const lagging = states.filter(state => state.seq < top)
  if (replica.seq === top && lagging.length === 0) return true
  let batch: Batch | null | undefined
  const source = replica.seq === top ? undefined : states.find(state => state.seq === top)
  if (source === undefined) {
    batch = await replicas.lastBatch(replica, top)
  } else {
    const request = { type: 'fetch' as const, ...about(span), seq: top }
    const reply = await context.network.request(source.id, request, DISK_CALL_MS, MAX_MESSAGE_MS)
    if (reply.type !== 'batch') return false
    batch = reply.batch
  }
  if (isOver()) return false
  if (batch === null || batch === undefined) return noteWhoIsBehind(job, states, 0)
  context.reached?.(source === undefined ? 'rolled a copy forward' : 'rolled itself forward')
  if (source !== undefined) await replicas.apply(replica, batch)
  const stored = await Promise.all(lagging.map(({ id }) => followers.deliver(id, batch)))
  return stored.every(Boolean)
}

/** This peer's clocks have stood still while it was off, and another holder's may have run on. */
function catchClocksUp({ context, replica, isOver }: Alignment, states: State[]): void {
  if (replica.clocks.isEmpty || isOver()) return
  // One that lacked the last batch may be fast for the deadlines in it.
  for (const { clocks, seq } of states.filter(state => state.seq === replica.seq)) {
    context.reached?.('caught its clock up')
    replica.catchClocksUp(clocks, seq, context.clock.now())
  }
}

/** A restart loses the log's values, which a watch may still need. A copy may have kept them. */
async function recall(
  { context, span, replica, isOver }: Alignment,
  states: State[]
): Promise<void> {
  const source = states.toSorted((a, b) => b.valueBytes - a.valueBytes).at(0)
  const isNeeded = replica.hasLostValues && replica.watchedUntil > context.clock.now()
  if (!isNeeded || source === undefined || source.valueBytes <= replica.log.valueBytes) return
  const request = { type: 'recall' as const, ...about(span) }
  const reply = await context.network.request(source.id, request, 2 * CALL_MS)
  if (reply.type !== 'log' || isOver()) return
  context.reached?.('recalled values')
  replica.recallValues(reply.log)
}
