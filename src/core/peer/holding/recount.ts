import { PAGE_BYTES, STEP_KEYS } from '../../../limits.js'
import { type Range, without } from '../../../model/keys/range.js'
import { bytesOf } from '../../../model/keys/spaces.js'
import { timeOf } from '../../../model/keys/timed.js'
import type { Clock } from '../../runtime/clock.js'
import { coveredBy } from '../../runtime/store.js'
import type { Needs } from '../context.js'
import { Clocks } from '../expiry/clocks.js'
import type { ReplicaStore } from './replica-store.js'
import type { Replica } from './replica.js'

type Context = Needs<'clock' | 'life' | 'store'>

/**
 * Finds the size of a replica that starts from whatever the store has of its span. Nothing may
 * write to it meanwhile.
 */
export async function recount(
  { store, life, clock }: Context,
  replicas: ReplicaStore,
  replica: Replica
): Promise<void> {
  const isOver = (): boolean =>
    replicas.at(replica) !== replica || replica.isCounted || life.stopped
  await replicas.deleter.untilClear(replica, Infinity)
  await replicas.save([])
  const size = { keys: 0, bytes: 0 }
  let firstDeadline = Infinity
  for (let rest: Range | undefined = replica; rest !== undefined && !isOver();) {
    const page = await store.page(rest, { limit: STEP_KEYS, maxBytes: PAGE_BYTES })
    const { keys, values } = page
    size.keys += keys.length
    for (const [i, key] of keys.entries()) size.bytes += bytesOf(key, values[i])
    for (const value of values) firstDeadline = Math.min(firstDeadline, timeOf(value))
    rest = without(rest, coveredBy(page, rest)).at(0)
  }
  if (isOver()) return
  const hasDeadlines = firstDeadline !== Infinity
  replica.count(size, hasDeadlines ? salvagedClocks(clock, replica, firstDeadline) : replica.clocks)
  await replicas.save([replica])
}

/** Keys of a copy that was never finished have come without a clock, so that has to be guessed. */
function salvagedClocks(
  clock: Clock,
  { clocks, low, high }: Replica,
  firstDeadline: number
): Clocks {
  const guess = { low, high, now: Math.min(clock.wall(), firstDeadline), lapsed: 0 }
  const readings = clocks.isEmpty ? [guess] : clocks.read(clock.now())
  return new Clocks(
    readings.map(reading => ({ ...reading, swept: '' })),
    clock.now()
  )
}
