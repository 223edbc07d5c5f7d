import { after, type Range } from '../../../model/keys/range.js'
import { bytesOf } from '../../../model/keys/spaces.js'
import { CHUNK_BYTES, CHUNK_KEYS } from '../../../limits.js'
import type { Context } from '../context.js'
import type { Piece } from './piece.js'
import type { Shelf } from './shelf.js'

/** Finds the size of a piece that starts from whatever the store has of its span. Nothing may write to it meanwhile. */
export async function recount ({ store, life }: Context, shelf: Shelf, piece: Piece, isOver: () => boolean): Promise<void> {
  await life.until(() => shelf.sweeper.isClear(piece) || isOver(), Infinity)
  await shelf.save([])
  const size = { keys: 0, bytes: 0 }
  for (let rest: Range = piece; !isOver();) {
    const { keys, values, more } = await store.page(rest, { limit: CHUNK_KEYS, maxBytes: CHUNK_BYTES })
    size.keys += keys.length
    for (const [i, key] of keys.entries()) size.bytes += bytesOf(key, values[i])
    if (more && keys.length > 0) {
      rest = { low: after(keys[keys.length - 1]), high: piece.high }
    } else if (!isOver()) {
      piece.size = size
      piece.counted = true
      return shelf.save([piece])
    }
  }
}
