import { ofLayer } from '../../../dist/model/keys/codec.js'

export const spaceOf = (handle, name) =>
  handle.space(`\0blobs/1/${name}`, ofLayer({ keys: 'bytes', values: 'bytes' }))

/** How many keys each subfile has. Written from the documented format. */
export async function census(space, prefix = '') {
  const at = letter => Buffer.from(prefix + letter, 'latin1')
  const count = (low, high) => space.count({ gte: at(low), lt: at(high) })
  return {
    parts: await count('a', 'q'),
    records: await count('r', 's'),
    notes: await count('u', 'v')
  }
}
