import {
  CHUNK_BYTES,
  CHUNK_KEYS,
  DISK_CALL_MS,
  LEAST_BYTES_PER_MS,
  MAX_UNSENT_BYTES,
  MAX_UNSENT_KEYS
} from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { pack, unpackKeys } from '../../../model/keys/packed.js'
import { bytesOf } from '../../../model/keys/spaces.js'
import type { Size } from '../../../model/layout/layout.js'
import type { Cargo } from '../../../model/protocol/batch.js'
import { stepKeysOf } from '../../runtime/environment.js'
import { coveredBy, type Writes } from '../../runtime/store.js'
import type { Context } from '../context.js'
import { readJournal } from '../holding/journal.js'
import type { BatchBuilder } from '../owning/batch-builder.js'
import type { Ownership } from '../owning/ownership.js'
import type { BatchObserver } from '../owning/pipeline.js'
import type { PackedMetadata } from './metadata.js'

/**
 * Copies a span to one new holder while writes go on: page by page, and again each key that changes
 * behind the pages.
 */
export class Transfer implements BatchObserver {
  readonly to: string
  readonly sent: Size = { keys: 0, bytes: 0 }
  /** Why the transfer cannot go on. */
  failure: 'full' | 'differs' | 'silent' | 'refused' | undefined
  readonly #context: Context
  readonly #ownership: Ownership
  readonly #attempt: number
  /** The layout that called for it. */
  readonly #epoch: number
  /** Keys written since the last step. The pipeline pauses while there are too many. */
  #written = new Set<Bytes>()
  #writtenBytes = 0
  /** Keys that a returning holder missed. */
  #missed: Bytes[] = []
  /** Where the next page starts; null once all are sent. */
  #cursor: Bytes | null
  /** The number of the next chunk. */
  #index = 0
  /** The last batch whose keys it has noted, and the last that the receiver was told it has. */
  #seq: number
  #confirmedSeq = -1

  constructor(context: Context, ownership: Ownership, to: string, attempt: number) {
    this.#context = context
    this.#ownership = ownership
    this.to = to
    this.#attempt = attempt
    this.#epoch = context.view.epoch
    this.#cursor = ownership.span.low
    this.#seq = ownership.seq
  }

  onBatch(builder: BatchBuilder): void {
    this.#seq = this.#ownership.seq
    for (const key of builder.keys) {
      if (!this.#written.has(key)) this.#writtenBytes += key.length
      this.#written.add(key)
    }
  }

  isFull(): boolean {
    return this.#written.size > MAX_UNSENT_KEYS || this.#writtenBytes > MAX_UNSENT_BYTES
  }

  get hasBulkLeft(): boolean {
    return this.#cursor !== null || this.#missed.length > 0
  }

  get #about(): { epoch: number; low: Bytes; version: number; attempt: number } {
    const { low, version } = this.#ownership.span
    return { epoch: this.#epoch, low, version, attempt: this.#attempt }
  }

  #fail(type: string): void {
    if (type === 'full' || type === 'differs') this.failure ??= type
    else if (type === 'lost' || type === 'unsent') this.failure ??= 'silent'
    else this.failure ??= 'refused'
  }

  async begin(): Promise<void> {
    const { network, reached } = this.#context
    const { replica, roomNeeded: bytes } = this.#ownership
    const notedFrom = replica.journalFrom
    const request = { type: 'begin' as const, ...this.#about, bytes, notedFrom }
    const reply = await network.request(this.to, request, DISK_CALL_MS, 2 * DISK_CALL_MS)
    if (reply.type !== 'kept') return reply.type === 'done' ? undefined : this.#fail(reply.type)
    const entries = await readJournal(this.#context, replica, reply.seq)
    // The journal may have been cut short in the meantime.
    if (replica.journalFrom > reply.seq) return this.#fail('stale')
    reached?.('caught up')
    // `unsure` has the keys of its last batch, which the other holders may never have got.
    const unsure = unpackKeys(reply.unsure)
    this.#missed = [...new Set([...unsure, ...entries.flatMap(entry => unpackKeys(entry.keys))])]
    this.#cursor = null
  }

  /** Sends what was written since the last step, then the next part of the bulk. */
  async step(): Promise<void> {
    const cursor = this.#cursor
    // A key beyond the cursor will come with its page. Sent now, it would stay if it were deleted
    // before then.
    const written = [...this.#written].filter(key => cursor === null || key < cursor)
    this.#written = new Set()
    this.#writtenBytes = 0
    if (written.length > 0) this.#context.reached?.('resent keys written during a copy')
    await this.#sendKeys([
      ...new Set([...written, ...this.#missed.splice(-stepKeysOf(this.#context))])
    ])
    if (cursor === null || this.failure !== undefined) return
    const rest = { low: cursor, high: this.#ownership.span.high }
    const page = await this.#ownership.inspect(() =>
      this.#context.store.page(rest, { limit: CHUNK_KEYS, maxBytes: CHUNK_BYTES })
    )
    if (page === undefined) return this.#fail('stale')
    const { high } = coveredBy(page, rest)
    this.#cursor = high === rest.high ? null : high
    if (page.keys.length > 0) await this.#sendEntries(page)
  }

  get isCaughtUp(): boolean {
    return this.#confirmedSeq === this.#seq
  }

  /** A step for a copy that trails. Once the bulk is over, it is told how far it has got. */
  async stepAndConfirm(): Promise<void> {
    const upTo = this.#seq
    await this.step()
    if (this.hasBulkLeft || this.failure !== undefined) return
    await this.#send({ carries: 'progress', upTo })
    this.#confirmedSeq = upTo
  }

  /**
   * With the span sealed and drained, sends all that is left. Without a failure, the receiver is
   * then ready.
   */
  async finish({ ahead, rest: metadata }: PackedMetadata): Promise<void> {
    await this.step()
    for (const part of ahead) {
      if (this.failure === undefined) await this.#send(part)
    }
    for (let at = 0; at < metadata.length && this.failure === undefined; at += CHUNK_BYTES) {
      const json = metadata.slice(at, at + CHUNK_BYTES)
      const last = at + CHUNK_BYTES >= metadata.length
      await this.#send({ carries: 'metadata', json, last }, json.length)
    }
  }

  async #sendKeys(all: Bytes[]): Promise<void> {
    for (let at = 0; at < all.length && this.failure === undefined;) {
      const writes = await this.#ownership.inspect(() => this.#readEntries(all, at))
      if (writes === undefined) return this.#fail('stale')
      at += writes.keys.length
      await this.#sendEntries(writes)
    }
  }

  /** The present values of as many of `keys`, from the index `at` on, as fit one chunk. */
  #readEntries(keys: Bytes[], at: number): Writes {
    const most = Math.min(keys.length - at, CHUNK_KEYS)
    const values: Array<Bytes | null> = []
    for (let bytes = 0; values.length < most && bytes < CHUNK_BYTES;) {
      const key = keys[at + values.length]
      const value = this.#context.store.get(key) ?? null
      values.push(value)
      bytes += key.length + (value?.length ?? 0)
    }
    return { keys: keys.slice(at, at + values.length), values }
  }

  #sendEntries(entries: Writes): Promise<void> {
    this.sent.keys += entries.keys.length
    for (const [i, key] of entries.keys.entries()) {
      this.sent.bytes += bytesOf(key, entries.values[i] ?? '')
    }
    const [keys, values] = [pack(entries.keys), pack(entries.values)]
    return this.#send({ carries: 'entries', keys, values }, keys.length + values.length)
  }

  async #send(cargo: Cargo, cargoBytes = 0): Promise<void> {
    const { roomNeeded: bytes, isClosing } = this.#ownership
    const chunk = { type: 'chunk' as const, ...this.#about, bytes, index: this.#index++, ...cargo }
    // Towards the end the span's callers wait, so a receiver that has gone gets less time.
    const timeoutMs = isClosing ? DISK_CALL_MS / 3 : DISK_CALL_MS
    const mostMs = 2 * timeoutMs + cargoBytes / LEAST_BYTES_PER_MS
    const reply = await this.#context.network.request(this.to, chunk, timeoutMs, mostMs)
    if (reply.type !== 'done') this.#fail(reply.type)
  }
}
