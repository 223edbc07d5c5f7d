import { REQUEST_BYTES } from '../../limits.js'

/** Cuts `items` into parts that each fit one message: `most` items, and about `REQUEST_BYTES`. */
export function* partsOf<T>(
  items: Iterable<T>,
  most: number,
  bytesOf: (item: T) => number
): Generator<T[]> {
  let part: T[] = []
  let bytes = 0
  for (const item of items) {
    part.push(item)
    bytes += bytesOf(item)
    if (part.length < most && bytes < REQUEST_BYTES) continue
    yield part
    part = []
    bytes = 0
  }
  if (part.length > 0) yield part
}
