// The first in line may not have the lock by the keys alone, which may have gone back in time.
import { DISK_CALL_MS, MAX_BACKOFF_MS } from '../../../limits.js'
import type { Range } from '../../../model/keys/range.js'
import type { Pointer } from '../../../model/layout/layout.js'
import { lockFloorOf } from '../../../model/layout/lock-floor.js'
import { msSince } from '../../runtime/clock.js'
import { abortable } from '../abort.js'
import type { Client } from '../client.js'
import { lockLost, type Place } from './place.js'

/**
 * Call it once the line, which is `keys`, has been read. Throws if the token is too low. Unless it
 * `waits`, it resolves to false where a lost holder may still be at work.
 */
export async function awaitFloor(
  client: Client,
  keys: Range,
  place: Place,
  waits: boolean
): Promise<boolean> {
  const { life, router, environment } = client
  const { clock } = environment
  const firstAt = clock.now()
  for (;;) {
    place.check()
    const answers = await abortable(place.signal, () =>
      Promise.all(router.map.within(keys).map(pointer => catchUp(client, pointer)))
    )
    const { token, lostAt } = lockFloorOf(router.layout)
    if (place.token <= token) throw lockLost('its token is from before a restore or a loss')
    // A lock whose keys were lost counts as held by a caller who died then.
    const leftMs = lostAt === 0 ? 0 : place.ttl - msSince(clock, { now: firstAt, wall: lostAt })
    if (leftMs <= 0 && !answers.includes(false)) return true
    if (leftMs > 0 && !waits) return false
    const waitMs = Math.min(Math.max(leftMs, MAX_BACKOFF_MS), DISK_CALL_MS)
    await abortable(place.signal, () => life.sleep(waitMs))
  }
}

/** Whether the client now knows every layout that the owner does. */
async function catchUp({ router, life }: Client, pointer: Pointer): Promise<boolean> {
  const hasAnswered = await router.catchUp(pointer.owner, DISK_CALL_MS)
  if (hasAnswered && (router.layout?.epoch ?? 0) >= pointer.version) return true
  // It may have been replaced.
  life.spawn(router.locate(router.anyPeer() ?? pointer.owner))
  return false
}
