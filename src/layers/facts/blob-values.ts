// Blobs as the values of facts. Each such fact has a blob of its own, under a random key, which
// appears and goes in the transaction that adds or removes the fact.
import type { CallOptions } from '../../api.js'
import { randomId } from '../../core/client/layer-host.js'
import { sha256Stream, textOf } from '../../platform/system.js'
import type { BlobInfo, StoredBlob } from '../blobs/api.js'
import { checkType } from '../blobs/arguments.js'
import { PART_BYTES } from '../blobs/limits.js'
import type { BlobRecord } from '../blobs/record.js'
import type { AnyTransaction, Dead } from '../blobs/shelf.js'
import { partsOf } from '../blobs/source.js'
import { sweepIfDue } from '../blobs/sweep.js'
import { Upload } from '../blobs/upload.js'
import type { Home } from './home.js'

export type BlobValue = Blob | StoredBlob

interface Sent {
  upload: Upload
  record: Promise<BlobRecord>
}

/** Two blobs with the same bytes and type are the same value. */
export function digestOf({ sha256, type }: Pick<BlobInfo, 'sha256' | 'type'>): string {
  return `${sha256} ${type}`
}

export async function digestByReading(blob: BlobValue, call: CallOptions): Promise<string> {
  if ('sha256' in blob) return digestOf(blob)
  const hash = sha256Stream()
  for await (const part of partsOf(blob, PART_BYTES, call.signal)) hash.update(part)
  return digestOf({ sha256: textOf(hash.digest(), 'hex'), type: checkType(blob.type) })
}

/** The blobs of one write. What one run of its function has sent, the next need not. */
export class Uploads {
  readonly call: CallOptions
  /** How many it has begun. */
  count = 0
  readonly #home: Home
  readonly #sent = new Map<BlobValue, Sent[]>()
  /** What the latest run has taken, published and removed. */
  #run = newRun()

  constructor(home: Home, call: CallOptions) {
    this.#home = home
    this.call = call
  }

  get isUsed(): boolean {
    return this.count > 0 || this.#run.dead.length > 0
  }

  beginRun(): void {
    this.#run = newRun()
  }

  /** An upload of `blob` that this run has not had before. */
  take(blob: BlobValue): Sent {
    const all = this.#sent.get(blob) ?? []
    const sent = all.find(each => !this.#run.taken.has(each)) ?? this.#send(blob)
    if (!all.includes(sent)) this.#sent.set(blob, [...all, sent])
    this.#run.taken.add(sent)
    return sent
  }

  #send(blob: BlobValue): Sent {
    const { shelf, runtime } = this.#home
    const upload = new Upload(shelf, randomId(runtime.random), this.call)
    const record = upload.send(blob, checkType(blob.type), this.call)
    // Its error is thrown when its turn comes.
    record.catch(() => {})
    this.count++
    return { upload, record }
  }

  async publish(tx: AnyTransaction, { upload, record }: Sent): Promise<void> {
    this.#run.published.add(upload)
    await upload.publish(tx, await record)
  }

  async remove(tx: AnyTransaction, key: string): Promise<void> {
    const { dead } = this.#run
    dead.push(...(await this.#home.shelf.remove(tx, key)))
  }

  async end(isCommitted: boolean): Promise<void> {
    if (!this.isUsed) return
    const { shelf } = this.#home
    const { published, dead } = isCommitted ? this.#run : newRun()
    const ending = [...this.#sent.values()].flat().map(async ({ upload, record }) => {
      if (published.has(upload)) return upload.end()
      upload.callOff()
      await record.catch(() => {})
      await upload.discard()
    })
    const collecting = dead.map(version => shelf.collect(version, { timeout: this.call.timeout }))
    await shelf.tidy(Promise.all([...ending, ...collecting, sweepIfDue(shelf, '')]))
  }
}

function newRun(): { taken: Set<Sent>; published: Set<Upload>; dead: Dead[] } {
  return { taken: new Set(), published: new Set(), dead: [] }
}
