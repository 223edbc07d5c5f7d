import type { CallOptions, Mesh, Reader, Space, Tuple } from '../../api.js'
import { openSpace } from '../open-space.js'
import type { Facts } from './api.js'
import { spaceName } from './keys.js'
import { ObjectRef } from './object-ref.js'
import { FactReader } from './queries.js'
import { FactWriter } from './writer.js'

export class Database extends FactReader implements Facts {
  readonly #space: Space<Tuple, Uint8Array>

  constructor(handle: Mesh, name: string) {
    super()
    this.#space = openSpace(handle, spaceName(name), 'tuple')
  }

  ref(id: string): ObjectRef {
    return new ObjectRef(id)
  }

  write<T>(run: (tx: FactWriter) => T | Promise<T>, options?: CallOptions): Promise<T> {
    return FactWriter.write(this.#space, run, options)
  }

  protected override reader(): Promise<Reader<Tuple, Uint8Array>> {
    return Promise.resolve(this.#space)
  }
}
