import * as v from 'valibot'
import { QUOTA_MS, QUOTA_SLOT_MS } from '../../limits.js'
import { Amount, Count, Id } from '../layout/shapes.js'

/** Writes close in time. They all count for an hour from the last, `at`, by the wall clock. */
const SlotShape = v.object({ at: Amount, bytes: Amount })
type Slot = v.InferOutput<typeof SlotShape>

/** What one run of a peer has taken from a guest. Only that run changes it, and raises `seq`. */
export const TallyShape = v.object({ run: Id, seq: Count, slots: v.array(SlotShape) })
type Tally = v.InferOutput<typeof TallyShape>

/** One that lies far ahead is from before the clock was set back, and must not count for years. */
function counts({ at }: Slot, wallMs: number): boolean {
  return Math.abs(wallMs - at) < QUOTA_MS
}

function shifted(tally: Tally, ms: number): Tally {
  return { ...tally, slots: tally.slots.map(({ at, bytes }) => ({ at: at + ms, bytes })) }
}

/** What one guest has written in the last hour, as far as one peer has heard. */
export class Usage {
  readonly #tallies = new Map<string, Tally>()
  /** That of the peer that has this. */
  readonly #own: Tally

  constructor(run: string) {
    this.#own = { run, seq: 0, slots: [] }
    this.#tallies.set(run, this.#own)
  }

  /** A copy, to send or store. */
  get tallies(): Tally[] {
    return [...this.#tallies.values()].filter(({ seq }) => seq > 0).map(tally => shifted(tally, 0))
  }

  /** Whether any was news. They come from a peer whose clock is `aheadMs` ahead of this one's. */
  merge(tallies: readonly Tally[], wallMs: number, aheadMs = 0): boolean {
    const news = tallies
      .map(tally => shifted(tally, -aheadMs))
      .filter(({ run, seq, slots }) => {
        const isLive = slots.some(slot => counts(slot, wallMs))
        return isLive && run !== this.#own.run && seq > (this.#tallies.get(run)?.seq ?? 0)
      })
    for (const tally of news) this.#tallies.set(tally.run, tally)
    return news.length > 0
  }

  /** Returns the function that takes them off again. */
  add(bytes: number, wallMs: number): () => void {
    const own = this.#own
    const numberOf = (ms: number): number => Math.floor(ms / QUOTA_SLOT_MS)
    let slot = own.slots.find(({ at }) => numberOf(at) === numberOf(wallMs))
    if (slot === undefined) own.slots.push((slot = { at: wallMs, bytes: 0 }))
    slot.at = Math.max(slot.at, wallMs)
    slot.bytes += bytes
    own.seq++
    return () => {
      slot.bytes -= bytes
      own.seq++
    }
  }

  bytesAt(wallMs: number): number {
    return this.#slotsAt(wallMs).reduce((sum, { bytes }) => sum + bytes, 0)
  }

  /** How long until it has fallen to `most`. */
  msUntil(most: number, wallMs: number): number {
    let left = this.bytesAt(wallMs)
    for (const { at, bytes } of this.#slotsAt(wallMs).sort((a, b) => a.at - b.at)) {
      left -= bytes
      if (left <= most) return Math.ceil(at + QUOTA_MS - wallMs)
    }
    return QUOTA_MS
  }

  /** Forgets what no longer counts. False if nothing is left. */
  prune(wallMs: number): boolean {
    this.#own.slots = this.#own.slots.filter(slot => counts(slot, wallMs))
    for (const tally of this.#tallies.values()) {
      const isOver = tally !== this.#own && !tally.slots.some(slot => counts(slot, wallMs))
      if (isOver) this.#tallies.delete(tally.run)
    }
    return this.#slotsAt(wallMs).length > 0
  }

  #slotsAt(wallMs: number): Slot[] {
    const slots: Slot[] = []
    for (const tally of this.#tallies.values()) {
      for (const slot of tally.slots) if (counts(slot, wallMs)) slots.push(slot)
    }
    return slots
  }
}
