import type { CallOptions, Mesh, Reader, Snapshot, Space, Tuple } from '../../api.js'
import { snapshotOption } from '../../core/client/layer-host.js'
import { openSpace } from '../open-space.js'
import type { Facts } from './api.js'
import { spaceName } from './keys.js'
import { ObjectRef } from './object-ref.js'
import { FactReader } from './queries.js'
import { FactWriter } from './writer.js'

export class Database extends FactReader implements Facts {
  readonly #space: Space<Tuple, Uint8Array>
  readonly #spaceName: string

  constructor(handle: Mesh, name: string) {
    super()
    this.#spaceName = spaceName(name)
    this.#space = openSpace(handle, this.#spaceName, 'tuple')
  }

  ref(id: string): ObjectRef {
    return new ObjectRef(id)
  }

  write<T>(run: (tx: FactWriter) => T | Promise<T>, options?: CallOptions): Promise<T> {
    return FactWriter.write(this.#space, run, options)
  }

  protected override reader(snapshot?: Snapshot): Promise<Reader<Tuple, Uint8Array>> {
    const encodings = { keys: 'tuple', values: 'bytes' } as const
    const pinned = snapshotOption({ snapshot })?.space(this.#spaceName, encodings)
    return Promise.resolve(pinned ?? this.#space)
  }
}
