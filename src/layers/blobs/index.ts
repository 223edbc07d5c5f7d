import type { Mesh } from '../../api.js'
import { knownOptions } from '../../core/client/layer-host.js'
import { blobsSpace } from '../../model/keys/spaces.js'
import type { Blobs, BlobsOptions } from './api.js'
import { Shelf } from './shelf.js'
import { Store } from './store.js'

export type { BlobInfo, Blobs, BlobSource, StoredBlob } from './api.js'

/** The store of blobs called `name`. It needs no creating and no closing. */
export function blobs(handle: Mesh, name: string, options?: BlobsOptions): Blobs {
  return new Store(new Shelf(handle, blobsSpace(name), knownOptions(options, ['secret'])))
}
