import type { Bytes } from '../../../model/keys/bytes.js'
import {
  compareKeys,
  contains,
  hull,
  indexAt,
  isSingleKey,
  overlaps
} from '../../../model/keys/range.js'
import type { Read } from '../../../model/protocol/client-messages.js'
import type { LogEntry } from '../../../model/protocol/log.js'
import type { Budget } from '../../runtime/budget.js'
import type { Replica } from '../holding/replica.js'
import type { TxnRecords } from '../holding/txn-records.js'
import type { Log } from '../log/log.js'
import type { BatchBuilder } from '../owning/batch-builder.js'

/** Looking a key up in memory is this much less work than reading it from the store. */
const KEY_WORK = 1 / 8

/** Scans that overlap count as one, made at the time of the earlier. */
function disjoint(scans: Read[]): Read[] {
  const merged: Read[] = []
  for (const scan of scans.sort((a, b) => compareKeys(a.low, b.low))) {
    const last = merged.at(-1)
    if (last === undefined || !overlaps(last, scan)) merged.push(scan)
    else merged[merged.length - 1] = { ...hull([last, scan]), seq: Math.min(last.seq, scan.seq) }
  }
  return merged
}

/**
 * Finds out, step by step, whether anything that a transaction read has changed since, or is about
 * to.
 */
export class ReadCheck {
  readonly #txn: string
  readonly #reads: readonly Read[]
  /** For each single key, the last batch that its first read could have seen. */
  readonly #keys = new Map<Bytes, number>()
  /** In order, and apart. */
  readonly #scans: Read[]
  /** The batches up to this one have been looked through. */
  #seq = Infinity
  #hasChanged = false

  constructor(txn: string, reads: readonly Read[]) {
    const scans: Read[] = []
    this.#txn = txn
    this.#reads = reads
    for (const read of reads) {
      this.#seq = Math.min(this.#seq, read.seq)
      if (isSingleKey(read)) {
        this.#keys.set(read.low, Math.min(read.seq, this.#keys.get(read.low) ?? Infinity))
      } else scans.push(read)
    }
    this.#scans = disjoint(scans)
  }

  /**
   * Looks through the span's log as far as `budget` allows. True once there is nothing left to
   * look at.
   */
  advance(replica: Replica, budget: Budget): boolean {
    const { log } = replica
    const isKnown = (read: Read): boolean =>
      read.seq <= replica.seq && log.reaches(read, Math.max(read.seq, this.#seq))
    // If the log is too short to tell, it has changed.
    this.#hasChanged ||= !this.#reads.every(isKnown)
    if (this.#hasChanged) return true
    for (const entry of log.after(this.#seq)) {
      // Spans that were merged may each have a batch of the same number.
      if (entry.seq > this.#seq && budget.isSpent) return false
      this.#hasChanged = this.#isTouchedBy(log, entry, budget)
      if (this.#hasChanged) return true
      this.#seq = entry.seq
    }
    return true
  }

  #isTouchedBy(log: Log, entry: LogEntry, budget: Budget): boolean {
    const isBefore = (read: Read): boolean => read.seq < entry.seq && overlaps(read, entry)
    // Nobody can tell cheaply which keys those were.
    if (entry.lapses === true && this.#reads.some(isBefore)) return true
    const written = log.keysOf(entry)
    const isFewer = this.#scans.length === 0 && this.#keys.size < written.size
    budget.spend(KEY_WORK * (1 + (isFewer ? this.#keys.size : written.size)), 0)
    for (const key of isFewer ? this.#keys.keys() : written) {
      if (this.#readAt(key) < entry.seq && written.has(key) && contains(entry, key)) return true
    }
    return false
  }

  /** `Infinity` if the key was not read. */
  #readAt(key: Bytes): number {
    const scan = this.#scans[indexAt(this.#scans, key)] as Read | undefined
    const scannedAt = scan !== undefined && contains(scan, key) ? scan.seq : Infinity
    return Math.min(scannedAt, this.#keys.get(key) ?? Infinity)
  }

  /** Ask in the same turn in which `advance` said true. */
  isValid(txnRecords: TxnRecords): boolean {
    return !this.#hasChanged && this.takenKey(txnRecords) === undefined
  }

  /** A key that was read, and at which another transaction has an intent. */
  takenKey(txnRecords: Pick<TxnRecords, 'intentAt' | 'intentsIn'>): Bytes | undefined {
    for (const key of this.#keys.keys()) {
      if ((txnRecords.intentAt(key)?.txn ?? this.#txn) !== this.#txn) return key
    }
    for (const scan of this.#scans) {
      for (const intent of txnRecords.intentsIn(scan)) {
        if (intent.txn !== this.#txn) return intent.key
      }
    }
    return undefined
  }

  /** Whether neither the log nor the writes so far in `builder` have changed what was read. */
  isValidAfter(builder: BatchBuilder): boolean {
    if (this.#hasChanged) return false
    if (builder.clocks.lapses && this.#reads.length > 0) return false
    for (const key of this.#keys.keys()) if (builder.written.has(key)) return false
    if (this.#scans.length === 0) return true
    builder.budget.spend(KEY_WORK * builder.keys.length, 0)
    return builder.keys.every(key => this.#readAt(key) === Infinity)
  }
}
