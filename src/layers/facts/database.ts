import type { CallOptions, Mesh, Reader, Snapshot, Space, Tuple } from '../../api.js'
import { snapshotOption } from '../../core/client/layer-host.js'
import { ofLayer } from '../../model/keys/codec.js'
import { openSpace } from '../open-space.js'
import type { Facts } from './api.js'
import { spaceName } from './keys.js'
import { ObjectRef } from './object-ref.js'
import { FactReader } from './queries.js'
import { FactWriter } from './writer.js'

const ENCODINGS = ofLayer({ keys: 'tuple', values: 'bytes' })

export class Database extends FactReader implements Facts {
  readonly #space: Space<Tuple, Uint8Array>
  readonly #spaceName: string

  constructor(handle: Mesh, name: string) {
    super()
    this.#spaceName = spaceName(name)
    this.#space = openSpace(handle, this.#spaceName, ENCODINGS)
  }

  ref(id: string): ObjectRef {
    return new ObjectRef(id)
  }

  write<T>(run: (tx: FactWriter) => T | Promise<T>, options?: CallOptions): Promise<T> {
    return FactWriter.write(this.#space, run, options)
  }

  protected override reader(snapshot?: Snapshot): Promise<Reader<Tuple, Uint8Array>> {
    const pinned = snapshotOption({ snapshot })?.space(this.#spaceName, ENCODINGS)
    return Promise.resolve(pinned ?? this.#space)
  }
}
