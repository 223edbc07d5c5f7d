import type { Bytes } from '../keys/bytes.js'
import { after, compareKeys, contains, type Range } from '../keys/range.js'
import type { BusyKey } from './moves.js'

/** A request counts for 1/e as much after this long. */
export const WORK_MEMORY_MS = 10_000
export const MAX_SAMPLED_KEYS = 2048

/**
 * Requests are skipped so that about this many are sampled within the memory, which keeps the error
 * near 1%.
 */
const SAMPLES_PER_MEMORY = 8192
/** A key whose requests have faded to less than this many is forgotten. */
const FADED = 0.001
const BUSY_KEYS = 8

/** A key, and the requests that it stands for, each counted by how recent it is. */
type Sample = [key: Bytes, requests: number]

/** A decaying sample of the keys requested from one peer. Work is in keys a second. */
export class WorkSample {
  readonly #random: () => number
  /**
   * As of `sinceMs`. Later requests are given more weight, so that earlier ones need not be
   * touched.
   */
  readonly #weights = new Map<Bytes, number>()
  #total = 0
  #sinceMs = 0
  /**
   * One request in `stride` is sampled, at random: a fixed rhythm could fall in step with the
   * callers'.
   */
  #stride = 1
  #toSkip = 0

  constructor(random: () => number) {
    this.#random = random
  }

  record(keys: readonly Bytes[], nowMs: number): void {
    let at = this.#toSkip
    for (; at < keys.length; at += 1 + this.#toSkip) {
      this.#keep(keys[at], this.#stride, nowMs)
      this.#chooseNext(nowMs)
    }
    this.#toSkip = at - keys.length
  }

  rate(range: Range, nowMs: number): number {
    this.#fadeIfDue(nowMs)
    this.#chooseNext(nowMs)
    let weight = 0
    this.#weights.forEach((each, key) => {
      if (contains(range, key)) weight += each
    })
    return perSecond(weight / this.#growth(nowMs))
  }

  /** The few keys with the most work, busiest first. */
  busyKeys(range: Range, nowMs: number): BusyKey[] {
    let passed = 0
    return this.#within(range, nowMs)
      .sort(byKey)
      .map(([, requests]) => ({
        work: perSecond(requests),
        below: perSecond((passed += requests) - requests)
      }))
      .sort((a, b) => b.work - a.work)
      .slice(0, BUSY_KEYS)
  }

  /**
   * The key, strictly inside `range`, that has as nearly `amount` of work on `side` as can be, and
   * as few other keys as can be. There is none if moving no work at all comes closest.
   */
  cut(range: Range, side: 'low' | 'high', amount: number, nowMs: number): Bytes | undefined {
    let cut: Bytes | undefined
    let left = amount
    for (const { key, work } of this.along(range, side, nowMs)) {
      const next = side === 'low' ? after(key) : key
      if (left <= work / 2 || next === range.low || next === range.high) break
      left -= work
      cut = next
    }
    return cut
  }

  /** The work on each sampled key, from `side` inwards. */
  along(range: Range, side: 'low' | 'high', nowMs: number): Array<{ key: Bytes; work: number }> {
    const samples = this.#within(range, nowMs).sort(byKey)
    if (side === 'high') samples.reverse()
    return samples.map(([key, requests]) => ({ key, work: perSecond(requests) }))
  }

  /** Removes the samples of a range that changes owner, for the new owner to `add`. */
  take(range: Range, nowMs: number): Sample[] {
    const samples = this.#within(range, nowMs)
    for (const [key] of samples) this.#weights.delete(key)
    this.#fade(nowMs)
    return samples
  }

  add(samples: ReadonlyArray<readonly [Bytes, number]>, nowMs: number): void {
    for (const [key, requests] of samples) this.#keep(key, requests, nowMs)
  }

  #within(range: Range, nowMs: number): Sample[] {
    this.#fade(nowMs)
    // A stride chosen in a rush would miss the trickle that follows it.
    this.#chooseNext(nowMs)
    return [...this.#weights].filter(([key]) => contains(range, key))
  }

  #keep(key: Bytes, requests: number, nowMs: number): void {
    this.#fadeIfDue(nowMs)
    const weight = requests * this.#growth(nowMs)
    const before = this.#weights.get(key)
    // A key cut from a frame would keep the whole frame alive; joining makes a string of its own.
    this.#weights.set(before === undefined ? (' ' + key).slice(1) : key, (before ?? 0) + weight)
    this.#total += weight
    if (this.#weights.size > MAX_SAMPLED_KEYS) this.#thin()
  }

  #chooseNext(nowMs: number): void {
    this.#stride = Math.max(1, this.#total / this.#growth(nowMs) / SAMPLES_PER_MEMORY)
    this.#toSkip =
      this.#stride === 1
        ? 0
        : Math.floor(Math.log(1 - this.#random()) / Math.log(1 - 1 / this.#stride))
  }

  #growth(nowMs: number): number {
    return Math.exp(Math.max(0, nowMs - this.#sinceMs) / WORK_MEMORY_MS)
  }

  #fadeIfDue(nowMs: number): void {
    if (Math.abs(nowMs - this.#sinceMs) > WORK_MEMORY_MS) this.#fade(nowMs)
  }

  #fade(nowMs: number): void {
    const growth = this.#growth(nowMs)
    this.#sinceMs = nowMs
    this.#total = 0
    for (const [key, weight] of this.#weights) {
      if (weight / growth < FADED) {
        this.#weights.delete(key)
      } else {
        this.#weights.set(key, weight / growth)
        this.#total += weight / growth
      }
    }
  }

  /**
   * Halves the sample. Light keys are merged in key order, so the work in any range stays nearly
   * exact.
   */
  #thin(): void {
    const step = this.#total / (MAX_SAMPLED_KEYS / 2)
    let gathered = this.#random() * step
    // Without a function to call for each comparison, sorting takes a fraction of the time.
    for (const key of [...this.#weights.keys()].sort()) {
      const weight = this.#weights.get(key) ?? 0
      if (weight >= step) continue
      gathered += weight
      if (gathered < step) {
        this.#weights.delete(key)
      } else {
        this.#weights.set(key, step)
        gathered -= step
      }
    }
  }
}

function perSecond(requests: number): number {
  return (requests * 1000) / WORK_MEMORY_MS
}

function byKey(a: Sample, b: Sample): number {
  return compareKeys(a[0], b[0])
}
