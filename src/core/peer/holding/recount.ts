import { CHUNK_BYTES, CHUNK_KEYS } from '../../../limits.js'
import { after, type Range } from '../../../model/keys/range.js'
import { bytesOf } from '../../../model/keys/spaces.js'
import type { Context } from '../context.js'
import type { ReplicaStore } from './replica-store.js'
import type { Replica } from './replica.js'

/**
 * Finds the size of a replica that starts from whatever the store has of its span. Nothing may
 * write to it meanwhile.
 */
export async function recount(
  { store, life }: Context,
  replicas: ReplicaStore,
  replica: Replica,
  isOver: () => boolean
): Promise<void> {
  await life.until(() => replicas.deleter.isClear(replica) || isOver(), Infinity)
  await replicas.save([])
  const size = { keys: 0, bytes: 0 }
  for (let rest: Range = replica; !isOver();) {
    const { keys, values, more } = await store.page(rest, {
      limit: CHUNK_KEYS,
      maxBytes: CHUNK_BYTES
    })
    size.keys += keys.length
    for (const [i, key] of keys.entries()) size.bytes += bytesOf(key, values[i])
    if (more && keys.length > 0) {
      rest = { low: after(keys[keys.length - 1]), high: replica.high }
    } else if (!isOver()) {
      replica.size = size
      replica.counted = true
      return replicas.save([replica])
    }
  }
}
