import type { KeyEncoding, KeyTypes, Mesh, Space, SpaceOptions } from '../api.js'
import { invalid } from '../errors.js'

/**
 * The space of a layer on the client. A forgotten `await` is the usual reason for `handle` not
 * being one.
 */
export function openSpace<K extends KeyEncoding>(
  handle: Mesh,
  name: string,
  options: SpaceOptions<K, 'bytes'>
): Space<KeyTypes[K], Uint8Array> {
  if (typeof (handle as Partial<Mesh> | undefined)?.space !== 'function') {
    throw invalid(
      'The first argument must be a peer or a client. Get one from createPeer() or connect(), and await it.'
    )
  }
  return handle.space(name, options)
}
