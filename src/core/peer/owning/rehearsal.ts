import type { Bytes } from '../../../model/keys/bytes.js'
import type { Writes } from '../../runtime/store.js'
import type { BatchBuilder } from './batch-builder.js'
import { ABSENT } from './footprint.js'

/** What an update reads and writes. */
export type Entries = Pick<
  BatchBuilder,
  'expireIfDue' | 'store' | 'valueAt' | 'valueBytesAt' | 'write'
>

/** Takes writes in place of a batch, to show what they would store. Only the sizes are right. */
export class Rehearsal implements Entries {
  readonly #builder: BatchBuilder
  readonly #written = new Map<Bytes, Bytes | null>()

  constructor(builder: BatchBuilder) {
    this.#builder = builder
  }

  get writes(): Writes {
    return { keys: [...this.#written.keys()], values: [...this.#written.values()] }
  }

  /** This one is for real: the key is due whatever becomes of the writes. */
  expireIfDue(key: Bytes): boolean {
    return !this.#written.has(key) && this.#builder.expireIfDue(key)
  }

  valueAt(key: Bytes, most: number): Bytes | null | undefined {
    return this.#written.has(key) ? this.#written.get(key) : this.#builder.valueAt(key, most)
  }

  valueBytesAt(key: Bytes): number {
    if (!this.#written.has(key)) return this.#builder.valueBytesAt(key)
    return this.#written.get(key)?.length ?? ABSENT
  }

  write(key: Bytes, value: Bytes | null): void {
    this.#written.set(key, value)
  }

  store(key: Bytes, value: Bytes | null): void {
    this.#written.set(key, value)
  }
}
