import { PAGE_BYTES, STEP_KEYS } from '../../../limits.js'
import { after, type Range } from '../../../model/keys/range.js'
import { bytesOf } from '../../../model/keys/spaces.js'
import { timeOf } from '../../../model/keys/timed.js'
import type { Clock } from '../../runtime/clock.js'
import type { Context } from '../context.js'
import { Clocks } from '../expiry/clocks.js'
import type { ReplicaStore } from './replica-store.js'
import type { Replica } from './replica.js'

/**
 * Finds the size of a replica that starts from whatever the store has of its span. Nothing may
 * write to it meanwhile.
 */
export async function recount(
  { store, life, clock }: Context,
  replicas: ReplicaStore,
  replica: Replica,
  isOver: () => boolean
): Promise<void> {
  await life.until(() => replicas.deleter.isClear(replica) || isOver(), Infinity)
  await replicas.save([])
  const size = { keys: 0, bytes: 0 }
  let firstDeadline = Infinity
  for (let rest: Range = replica; !isOver();) {
    const { keys, values, more } = await store.page(rest, {
      limit: STEP_KEYS,
      maxBytes: PAGE_BYTES
    })
    size.keys += keys.length
    for (const [i, key] of keys.entries()) size.bytes += bytesOf(key, values[i])
    for (const value of values) firstDeadline = Math.min(firstDeadline, timeOf(value))
    if (more && keys.length > 0) {
      rest = { low: after(keys[keys.length - 1]), high: replica.high }
    } else if (!isOver()) {
      replica.size = size
      replica.counted = true
      if (firstDeadline !== Infinity) replica.clocks = salvagedClocks(clock, replica, firstDeadline)
      return replicas.save([replica])
    }
  }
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
