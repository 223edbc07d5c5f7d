// Lets calls overlap, but for those that touch the same key. The client keeps no order among calls
// in flight: a put waits to share a request, a batch does not, and either may be sent again.
import type { Bytes } from '../../model/keys/bytes.js'
import { contains, covers, overlaps, type Range } from '../../model/keys/range.js'
import { after } from '../../platform/system.js'
import { SLICE_KEYS } from './limits.js'

/**
 * Keys are given by position, so that those of a large call can be worked out a slice at a time.
 */
export interface KeyClaim {
  type: 'read' | 'write'
  count: number
  keyAt: (at: number) => Bytes
}

/** What a call touches. A scan holds up no write: its reader may be waiting for that write. */
export type Claim = KeyClaim | { type: 'clear' | 'scan'; range: Range }

/** One call's place in the order. */
export class Slot {
  /** Resolves when the call has ended, whether it succeeded or not. */
  readonly ended: Promise<void>
  /** The keys under which it has been noted. */
  readonly keys: Bytes[] = []
  /** The calls that have to end before it starts. */
  readonly earlier = new Set<Slot>()
  /** Whether a later call waits for it. */
  isFollowed = false
  end!: () => void

  constructor() {
    this.ended = new Promise(resolve => {
      this.end = resolve
    })
  }

  follow(other: Slot | undefined): void {
    if (other === undefined || other === this) return
    other.isFollowed = true
    this.earlier.add(other)
  }
}

/** A timer, and not `setImmediate`, which browsers lack. */
function pause(): Promise<void> {
  return new Promise(resolve => after(0, resolve))
}

/**
 * Only the last call to write a key is remembered, since it ends after all that came before it.
 * So a call waits for few others, however many are queued.
 */
export class CallOrder {
  readonly #lastWrites = new Map<Bytes, Slot>()
  /** The reads of each key since its last write. */
  readonly #reads = new Map<Bytes, Set<Slot>>()
  readonly #clears = new Map<Slot, Range>()
  readonly #unended = new Set<Slot>()
  /** Set while a large claim is being noted. Later claims are noted after it, in order. */
  #backlog: Promise<void> | undefined

  /**
   * Calls `start` once the earlier calls that clash with `claim` have ended; at once if none do.
   */
  async run<T>(claim: Claim, start: () => Promise<T>, slot = new Slot()): Promise<T> {
    this.#unended.add(slot)
    try {
      const noting = this.#note(claim, slot)
      if (noting !== undefined) await noting
      for (const other of slot.earlier) await other.ended
      // Otherwise the last call of a long queue would keep all the others in memory.
      slot.earlier.clear()
      return await start()
    } finally {
      this.#unended.delete(slot)
      this.#clears.delete(slot)
      slot.end()
      void this.#forget(slot)
    }
  }

  /** Whether it is certain that no later call has to see what this one does. */
  isLast(slot: Slot): boolean {
    return !slot.isFollowed && this.#backlog === undefined
  }

  /** Resolves when all calls made so far have ended. */
  async idle(): Promise<void> {
    for (const slot of [...this.#unended]) await slot.ended
  }

  /** Returns a promise only if it cannot be done in this turn of the event loop. */
  #note(claim: Claim, slot: Slot): Promise<void> | undefined {
    const isLarge = 'count' in claim && claim.count > SLICE_KEYS
    if (!isLarge && this.#backlog === undefined) {
      this.#noteSlice(claim, slot)
      return undefined
    }
    const noting = Promise.resolve(this.#backlog).then(async () => {
      do {
        if (isLarge) await pause()
        this.#noteSlice(claim, slot)
      } while (isLarge && slot.keys.length < claim.count)
    })
    const backlog = (this.#backlog = noting.then(() => {
      if (this.#backlog === backlog) this.#backlog = undefined
    }))
    return backlog
  }

  #noteSlice(claim: Claim, slot: Slot): void {
    if ('range' in claim) {
      if (claim.type === 'clear') this.#noteClear(claim.range, slot)
      else this.#followWritesIn(claim.range, slot)
      return
    }
    const end = Math.min(claim.count, slot.keys.length + SLICE_KEYS)
    for (let at = slot.keys.length; at < end; at++) {
      const key = claim.keyAt(at)
      slot.keys.push(key)
      slot.follow(this.#lastWrites.get(key))
      for (const [clear, range] of this.#clears) if (contains(range, key)) slot.follow(clear)
      if (claim.type === 'read') {
        this.#reads.set(key, (this.#reads.get(key) ?? new Set<Slot>()).add(slot))
      } else {
        this.#followReadsOf(key, slot)
        this.#lastWrites.set(key, slot)
      }
    }
  }

  /** A clear takes the place of the calls within its range. */
  #noteClear(range: Range, slot: Slot): void {
    this.#followWritesIn(range, slot)
    for (const key of this.#reads.keys()) if (contains(range, key)) this.#followReadsOf(key, slot)
    for (const key of this.#lastWrites.keys()) {
      if (contains(range, key)) this.#lastWrites.delete(key)
    }
    for (const [clear, cleared] of this.#clears) {
      if (covers(range, cleared)) this.#clears.delete(clear)
    }
    this.#clears.set(slot, range)
  }

  #followWritesIn(range: Range, slot: Slot): void {
    for (const [key, write] of this.#lastWrites) if (contains(range, key)) slot.follow(write)
    for (const [clear, cleared] of this.#clears) if (overlaps(range, cleared)) slot.follow(clear)
  }

  #followReadsOf(key: Bytes, slot: Slot): void {
    for (const read of this.#reads.get(key) ?? []) slot.follow(read)
    this.#reads.delete(key)
  }

  /** It may take its time: to follow a call that has ended costs nothing. */
  async #forget(slot: Slot): Promise<void> {
    for (const [at, key] of slot.keys.entries()) {
      if (at > 0 && at % SLICE_KEYS === 0) await pause()
      if (this.#lastWrites.get(key) === slot) this.#lastWrites.delete(key)
      const reads = this.#reads.get(key)
      if (reads?.delete(slot) === true && reads.size === 0) this.#reads.delete(key)
    }
  }
}
