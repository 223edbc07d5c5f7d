import { AbstractChainedBatch } from 'abstract-level'
import { type ByteWrite, copyOf, type OrderedSpace } from './ordered-space.js'

/** The default of `abstract-level` would keep the caller's buffers until `write()`. */
export class LevelBatch<Database> extends AbstractChainedBatch<Database, Uint8Array, Uint8Array> {
  readonly #space: OrderedSpace
  #writes: ByteWrite[] = []

  constructor(db: Database, space: OrderedSpace) {
    super(db)
    this.#space = space
  }

  protected _put(key: Uint8Array, value: Uint8Array): void {
    this.#writes.push({ type: 'put', key: copyOf(key), value: copyOf(value) })
  }

  protected _del(key: Uint8Array): void {
    this.#writes.push({ type: 'delete', key: copyOf(key) })
  }

  protected _clear(): void {
    this.#writes = []
  }

  protected _write(): Promise<void> {
    return this.#space.batch(this.#writes)
  }
}
