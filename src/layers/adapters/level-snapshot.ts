import { AbstractSnapshot } from 'abstract-level'
import type { CallOptions, ScanOptions } from '../../api.js'
import { type ByteEntry, copyOf, type Frozen, type OrderedSpace } from './ordered-space.js'

/** The types of `abstract-level` leave the constructor's argument out. */
const Base = AbstractSnapshot as new (options: object) => AbstractSnapshot

/** Level wants it at once, so its reads wait until it is taken, and fail if it could not be. */
export class LevelSnapshot extends Base {
  readonly frozen: Promise<Frozen>

  constructor(space: OrderedSpace, options: object) {
    super(options)
    this.frozen = space.freeze()
    this.frozen.catch(() => {})
  }

  async get(key: Uint8Array): Promise<Uint8Array | undefined> {
    return (await this.getMany([key]))[0]
  }

  async getMany(keys: Uint8Array[]): Promise<Array<Uint8Array | undefined>> {
    const copies = keys.map(copyOf)
    return (await this.frozen).reader.getMany(copies)
  }

  async *scan(options: ScanOptions<Uint8Array> & CallOptions): AsyncGenerator<ByteEntry> {
    yield* (await this.frozen).reader.scan(options)
  }

  protected async _close(): Promise<void> {
    const frozen = await this.frozen.catch(() => undefined)
    await frozen?.close()
  }
}
