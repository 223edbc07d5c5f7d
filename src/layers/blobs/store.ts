import type { CallOptions, Results, ScanOptions } from '../../api.js'
import { resultsOf } from '../../core/client/layer-host.js'
import type {
  BlobInfo,
  Blobs,
  BlobSource,
  GetOptions,
  PutOptions,
  ReadOptions,
  StoredBlob
} from './api.js'
import { checkByteRange, checkCall, checkKey, checkType } from './arguments.js'
import { openBlob } from './download.js'
import { type BlobRecord, decodeRecord, infoOf } from './record.js'
import type { Dead, Shelf } from './shelf.js'
import { isBlob } from './source.js'
import { sweep, sweepIfDue } from './sweep.js'
import { Upload } from './upload.js'

const BOUNDS = ['prefix', 'gt', 'gte', 'lt', 'lte', 'reverse', 'limit', 'snapshot']

export class Store implements Blobs {
  readonly #shelf: Shelf

  constructor(shelf: Shelf) {
    this.#shelf = shelf
  }

  async put(key: string, source: BlobSource, given?: PutOptions): Promise<BlobInfo> {
    const shelf = this.#shelf
    const options = checkCall(given, ['type', 'ttl', 'onProgress'])
    const type = checkType(options.type ?? (isBlob(source) ? source.type : undefined))
    const upload = new Upload(shelf, checkKey(key), options)
    const sweeping = sweepIfDue(shelf, key)
    let record: BlobRecord
    let replaced: Dead[]
    try {
      record = await upload.send(source, type, options)
      replaced = await shelf.notes.transaction(async tx => {
        const dead = await shelf.remove(tx, key)
        await upload.publish(tx, record, options.ttl)
        return dead
      }, options.call)
    } catch (error) {
      // The sweep may be what makes room for the caller's next try.
      await shelf.tidy(Promise.all([upload.discard(), sweeping]))
      throw error
    }
    upload.end()
    await this.#tidy(replaced, sweeping, options)
    return infoOf(record)
  }

  async delete(key: string, given?: CallOptions): Promise<void> {
    const shelf = this.#shelf
    const { call } = checkCall(given)
    const sweeping = sweepIfDue(shelf, checkKey(key))
    await this.#tidy(
      await shelf.notes.transaction(tx => shelf.remove(tx, key), call),
      sweeping,
      call
    )
  }

  /** A program that closes its handle right after a write should have done its share. */
  async #tidy(dead: Dead[], sweeping: unknown, { timeout }: CallOptions): Promise<void> {
    if (dead.length === 0 && sweeping === undefined) return
    const collecting = dead.map(version => this.#shelf.collect(version, { timeout }))
    await this.#shelf.tidy(Promise.all([sweeping, ...collecting]))
  }

  async stat(key: string, given?: ReadOptions): Promise<BlobInfo | undefined> {
    const record = await this.#record(key, checkCall(given, ['snapshot']))
    return record && infoOf(record)
  }

  async get(key: string, given?: GetOptions): Promise<StoredBlob | undefined> {
    const options = checkCall(given, ['start', 'end', 'onProgress', 'snapshot'])
    checkByteRange(options)
    const record = await this.#record(key, options)
    return record && openBlob(this.#shelf, record, options)
  }

  #record(
    key: string,
    { snapshot, signal, timeout }: ReadOptions
  ): Promise<BlobRecord | undefined> {
    void sweepIfDue(this.#shelf, checkKey(key))
    return this.#shelf.record(this.#shelf.reader(snapshot), key, { signal, timeout })
  }

  list(bounds?: ScanOptions & ReadOptions, given?: CallOptions): Results<BlobInfo> {
    const shelf = this.#shelf
    return resultsOf(async function* () {
      const { snapshot, reverse, limit, call, ...range } = checkCall(bounds, BOUNDS)
      const scan = { ...shelf.keys.records(range), reverse, limit, ...call }
      void sweepIfDue(shelf, range.prefix ?? '')
      for await (const { key, value } of shelf.reader(snapshot).scan(scan, given)) {
        yield [infoOf(decodeRecord(shelf.keys.keyAt(key), value))]
      }
    })
  }

  async sweep(given?: CallOptions & { prefix?: string }): Promise<number> {
    const { prefix = '', call } = checkCall(given, ['prefix'])
    return await sweep(this.#shelf, prefix, call)
  }
}
