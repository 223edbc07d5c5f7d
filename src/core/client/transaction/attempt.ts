import type { CallOptions } from '../../../api.js'
import { invalid, RangemeshError } from '../../../errors.js'
import {
  INTENT_OVERHEAD_BYTES,
  MAX_BATCH_BYTES,
  MAX_BATCH_WRITES,
  MAX_TRANSACTION_READS
} from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { bytesOfBounds, only, type Range } from '../../../model/keys/range.js'
import { entriesIn, sortedMap } from '../../../model/keys/sorted-map.js'
import { bytesOf } from '../../../model/keys/spaces.js'
import { withoutTime } from '../../../model/keys/timed.js'
import type { Read } from '../../../model/protocol/client-messages.js'
import { overlay } from '../../runtime/overlay.js'
import type { Client } from '../client.js'
import type { Source } from '../reader.js'
import { scanPages } from '../walks.js'

/** One run of a transaction's function: what it has read, and what it wants to write. */
export class Attempt implements Source {
  readonly reads: Read[] = []
  readonly writes = new Map<Bytes, Bytes | null>()
  /** The keys that were claimed by someone when they were read. */
  readonly claimed = new Set<Bytes>()
  /** Of the keys and values written, and of the bounds of what was read. */
  bytes = { written: 0, read: 0 }
  /** Whether a read was answered by an earlier one, which may no longer hold. */
  hasRecalled = false
  readonly #client: Client
  readonly #options: CallOptions
  /** What each `get` returned, so that the same key reads the same again. */
  readonly #seen = new Map<Bytes, Bytes | undefined>()
  /** The writes in order, but for those at `#unsorted` keys. Only scans need that. */
  readonly #sorted = sortedMap<Bytes | null>()
  #unsorted: Bytes[] = []
  #isOver = false

  constructor(client: Client, options: CallOptions) {
    this.#client = client
    this.#options = options
  }

  /** About the memory that its writes take. */
  get memoryBytes(): number {
    return this.bytes.written + this.writes.size * INTENT_OVERHEAD_BYTES
  }

  hasRead(key: Bytes): boolean {
    return this.#seen.has(key)
  }

  end(): void {
    this.#isOver = true
  }

  #checkOpen(): void {
    if (this.#isOver) {
      throw invalid(
        'This transaction has ended. Await every read before its function returns, and do not keep tx for later.'
      )
    }
  }

  #noteRead(read: Read): void {
    if (this.reads.length >= MAX_TRANSACTION_READS) {
      throw new RangemeshError(
        'TOO_LARGE',
        `A transaction may read ${MAX_TRANSACTION_READS} single keys. Scan a range instead, or split the work.`
      )
    }
    if (this.#isOver) return
    this.reads.push(read)
    this.bytes.read += bytesOfBounds(read)
  }

  write(key: Bytes, value: Bytes | null): void {
    this.#checkOpen()
    const old = this.writes.get(key)
    const replaced = old === undefined ? 0 : bytesOf(key, old ?? '')
    const bytes = this.bytes.written + bytesOf(key, value ?? '') - replaced
    const isOneTooMany = old === undefined && this.writes.size >= MAX_BATCH_WRITES
    if (bytes > MAX_BATCH_BYTES || isOneTooMany) {
      throw new RangemeshError(
        'TOO_LARGE',
        `A batch or transaction may hold ${MAX_BATCH_WRITES} writes and 64 MiB. Split it, or use load() if it need not be atomic.`
      )
    }
    this.bytes.written = bytes
    this.writes.set(key, value)
    if (old === undefined || this.#sorted.size > 0) this.#unsorted.push(key)
  }

  read(
    key: Bytes,
    options: CallOptions,
    resolve: (value: Bytes | undefined) => void,
    reject: (error: unknown) => void
  ): void {
    this.#checkOpen()
    const own = this.writes.get(key)
    if (own !== undefined) return resolve(own === null ? undefined : withoutTime(own))
    if (this.#seen.has(key)) return resolve(this.#seen.get(key))
    const { waves, contention, recentReads } = this.#client
    const recent = recentReads.recall(key, options)
    if (recent !== undefined) {
      this.#noteRead({ seq: recent.seq, ...only(key) })
      this.hasRecalled = true
      return resolve(recent.value)
    }
    const read = (onAnswer?: () => void): void =>
      this.#client.read(
        key,
        { ...this.#options, ...options },
        (value, seq, isClaimed) => {
          onAnswer?.()
          try {
            this.#noteRead({ seq, ...only(key) })
            this.#seen.set(key, value)
            if (isClaimed) this.claimed.add(key)
            resolve(value)
          } catch (error) {
            reject(error)
          }
        },
        error => {
          onAnswer?.()
          reject(error)
        }
      )
    const isLikelyToCommit = this.reads.length === 0 && !contention.isBusy(key)
    if (isLikelyToCommit) waves.beforeStep(read)
    else read()
  }

  /** The stored pages, with the writes that the transaction had made when the scan began. */
  async *pages(
    range: Range,
    reverse: boolean,
    limit: number,
    options: CallOptions
  ): AsyncGenerator<{ keys: Bytes[]; values: Bytes[] }> {
    this.#checkOpen()
    for (const key of this.#unsorted) this.#sorted.set(key, this.writes.get(key) ?? null)
    this.#unsorted = []
    const own = this.#sorted.clone()
    let left = limit
    const allOptions = { ...this.#options, ...options }
    for await (const page of scanPages(this.#client, range, reverse, () => left, allOptions)) {
      this.#noteRead({ low: page.low, high: page.high, seq: page.seq })
      const writes = Array.from(
        entriesIn(own, page),
        ([key, value]) => [key, value && withoutTime(value)] as const
      )
      const { keys, values } = overlay(page, writes, reverse)
      yield keys.length <= left
        ? { keys, values }
        : { keys: keys.slice(0, left), values: values.slice(0, left) }
      left -= keys.length
    }
  }
}
