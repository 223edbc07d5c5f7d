import { assert } from '../../../errors.js'
import {
  CHUNK_BYTES,
  DISK_CALL_MS,
  LEAST_BYTES_PER_MS,
  MAX_UNSENT_KEYS,
  STEP_KEYS
} from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { pack, unpackKeys } from '../../../model/keys/packed.js'
import { bytesOf } from '../../../model/keys/spaces.js'
import type { Size } from '../../../model/layout/layout.js'
import type { Cargo } from '../../../model/protocol/cargo.js'
import { type Floor, floorOf, keysWithin } from '../../../model/protocol/log.js'
import { Budget } from '../../runtime/budget.js'
import { logBytesOf, stepKeysOf } from '../../runtime/environment.js'
import { coveredBy, type Writes } from '../../runtime/store.js'
import type { Needs } from '../context.js'
import { bytesOfEntry, type Cursor } from '../log/log.js'
import type { BatchBuilder } from '../owning/batch-builder.js'
import type { Ownership } from '../owning/ownership.js'
import type { PackedMetadata } from './metadata.js'

type Context = Needs<'clock' | 'life' | 'network' | 'reached' | 'stepKeys' | 'store' | 'view'>

interface Destination {
  to: string
  attempt: number
  /** Whether the writes wait if it falls too far behind them. If not, it fails. */
  mayPause: boolean
}

/**
 * Copies a span to one new holder while writes go on: page by page, and again each key that the log
 * shows to have changed behind the pages. Call `close` in the end.
 */
export class Transfer {
  readonly to: string
  readonly sent: Size = { keys: 0, bytes: 0 }
  /** Why the transfer cannot go on. */
  failure: 'full' | 'differs' | 'silent' | 'refused' | undefined
  readonly #context: Context
  readonly #ownership: Ownership
  readonly #attempt: number
  readonly #mayPause: boolean
  /** The layout that called for it. */
  readonly #epoch: number
  /** The last batch whose keys it has taken from the log, and how much has been written since. */
  readonly #cursor: Cursor
  #lag: Size = { keys: 0, bytes: 0 }
  #resume: (() => void) | undefined
  /** Keys that a returning holder missed. */
  #missed: Bytes[] = []
  /** Where the next page starts; null once all are sent. */
  #nextKey: Bytes | null
  /** The number of the next chunk. */
  #index = 0
  /** The last batch that the receiver was told it has. */
  #confirmedSeq = -1

  constructor(context: Context, ownership: Ownership, { to, attempt, mayPause }: Destination) {
    this.#context = context
    this.#ownership = ownership
    this.to = to
    this.#attempt = attempt
    this.#mayPause = mayPause
    this.#epoch = context.view.epoch
    this.#nextKey = ownership.span.low
    this.#cursor = ownership.replica.log.cursorAt(ownership.seq)
    ownership.pipeline.listeners.add(this.#onBatch)
  }

  close(): void {
    this.#ownership.pipeline.listeners.delete(this.#onBatch)
    this.#cursor.close()
    this.#resume?.()
  }

  readonly #onBatch = ({ keys }: BatchBuilder): void => {
    const { replica, pipeline } = this.#ownership
    this.#lag.keys += keys.length
    this.#lag.bytes += bytesOfEntry(replica.log.last ?? { keys: '' })
    const isFar = this.#lag.keys > MAX_UNSENT_KEYS || this.#lag.bytes > logBytesOf(this.#context)
    if (!isFar) return
    if (this.#mayPause) this.#resume ??= pipeline.pauses.take('transfer')
    else this.#giveUp()
  }

  #giveUp(): void {
    this.#fail('behind')
    this.close()
  }

  get hasBulkLeft(): boolean {
    return this.#nextKey !== null || this.#missed.length > 0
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
    const { replica, roomNeeded: bytes } = this.#ownership
    const floors = replica.log.floors.map(floorOf)
    const request = { type: 'begin' as const, ...this.#about, bytes, floors }
    const { network } = this.#context
    const reply = await network.request(this.to, request, DISK_CALL_MS, 2 * DISK_CALL_MS)
    if (reply.type === 'kept') await this.#findMissed(reply.floors, unpackKeys(reply.unsure))
    else if (reply.type !== 'done') this.#fail(reply.type)
  }

  /** `unsure` has the keys of its last batch, which the other holders may never have got. */
  async #findMissed(floors: Floor[], unsure: Bytes[]): Promise<void> {
    const { life, reached } = this.#context
    const { span, replica, isOver } = this.#ownership
    const { log } = replica
    // The log may have been cut short in the meantime.
    if (isOver || !floors.every(floor => log.reaches(floor, floor.seq))) return this.#fail('stale')
    reached?.('caught up')
    const isOlder = floors.some(floor => floor.seq < span.base.seq - 1)
    if (isOlder) reached?.('caught up across a split or merge')
    const missed = new Set(unsure)
    let budget = new Budget(this.#context)
    const parts = floors.map(floor => ({ floor, entries: log.after(floor.seq) }))
    for (const { floor, entries } of parts) {
      for (const entry of entries) {
        const keys = keysWithin(entry, floor)
        for (const key of keys) missed.add(key)
        budget.spend(keys.length, 0)
        if (!budget.isSpent) continue
        await life.nextTurn()
        budget = new Budget(this.#context)
      }
    }
    this.#missed = [...missed]
    this.#nextKey = null
  }

  /** Takes from the log the keys that were written since the last call. */
  #takeWritten(): Bytes[] {
    const { replica, seq, span } = this.#ownership
    assert(replica.log.reaches(span, this.#cursor.seq), 'the log keeps what a cursor has not read')
    const entries = replica.log.after(this.#cursor.seq).filter(entry => entry.seq <= seq)
    this.#cursor.seq = seq
    this.#lag = { keys: 0, bytes: 0 }
    this.#resume?.()
    this.#resume = undefined
    return entries.flatMap(entry => keysWithin(entry, span))
  }

  /** Sends what was written since the last step, then the next part of the bulk. */
  async step(): Promise<void> {
    if (this.#ownership.isOver || this.failure !== undefined) return this.#fail('stale')
    const nextKey = this.#nextKey
    // A later key will come with its page. Sent now, it would stay if it were deleted before then.
    const written = this.#takeWritten().filter(key => nextKey === null || key < nextKey)
    if (written.length > 0) this.#context.reached?.('resent keys written during a copy')
    const missed = this.#missed.splice(-stepKeysOf(this.#context))
    await this.#sendKeys([...new Set([...written, ...missed])])
    if (nextKey === null || this.failure !== undefined) return
    const rest = { low: nextKey, high: this.#ownership.span.high }
    const page = await this.#ownership.inspect(() =>
      this.#context.store.page(rest, { limit: STEP_KEYS, maxBytes: CHUNK_BYTES })
    )
    if (page === undefined) return this.#fail('stale')
    const { high } = coveredBy(page, rest)
    this.#nextKey = high === rest.high ? null : high
    if (page.keys.length > 0) await this.#sendEntries(page)
  }

  get isCaughtUp(): boolean {
    return this.#confirmedSeq === this.#ownership.seq
  }

  /** A step for a copy that trails. Once the bulk is over, it is told how far it has got. */
  async stepAndConfirm(): Promise<void> {
    const upTo = this.#ownership.seq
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
    const most = Math.min(keys.length - at, STEP_KEYS)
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
