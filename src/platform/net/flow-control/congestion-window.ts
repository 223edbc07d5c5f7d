import { WINDOW_BYTES, QUEUE_MS, WRITE_OFF_MS } from '../limits.js'

/** The bytes between two marks, which one acknowledgement answers for. */
export interface Marked {
  bytes: number
  sentMs: number
  /** How much was on its way then, these bytes included. */
  aheadBytes: number
  /** What was sent in one go just before these bytes, and how long before they had been. */
  burstBytes: number
  burstMs: number
}

/**
 * Room is at most this many times what has lately been sent. A sudden burst says little of a link,
 * and one that was quick before a pause may be thin after it.
 */
const GROWTH = 8
/** What is sent within this time is one burst. Times are not trusted to be any more exact. */
const BURST_MS = QUEUE_MS / 5

/**
 * The bytes of large messages that are on their way, on one stream or on all. They are kept to what
 * the link has been seen to carry in a round trip and `QUEUE_MS`.
 */
export class CongestionWindow {
  #capacity = WINDOW_BYTES.first
  readonly #unacked = new Set<Marked>()
  #bytes = 0
  /** Sent since the last mark. */
  #unmarkedBytes = 0
  /** A fading sum of what was sent, which tells a trickle from a burst. */
  #recentBytes = 0
  #sentMs = -Infinity
  #roundTripMs = 0
  #burst = { startedMs: -Infinity, bytes: 0 }
  /** The room that bursts have shown, for what is sent until then. */
  #shown = { bytes: 0, untilMs: -Infinity }

  get hasRoom(): boolean {
    return this.#bytes < this.#capacity
  }

  /** The most to send in one piece, and to leave unacknowledged. */
  stepBytes(nowMs: number): number {
    const trusted = GROWTH * Math.max(this.#bytes, this.#recentBytesAt(nowMs))
    this.#capacity = Math.min(this.#capacity, Math.max(WINDOW_BYTES.first, trusted))
    // A piece is a queue in itself. On a long way, a quarter of the room would be too long a one.
    const pieces = Math.max(4, (2 * (this.#roundTripMs + QUEUE_MS)) / QUEUE_MS)
    return Math.floor(Math.max(WINDOW_BYTES.least / 4, this.#capacity / pieces))
  }

  #recentBytesAt(nowMs: number): number {
    return this.#recentBytes * Math.exp((this.#sentMs - nowMs) / (this.#roundTripMs + QUEUE_MS))
  }

  /** True if it is time to ask for an acknowledgement. */
  add(bytes: number, nowMs: number): boolean {
    this.#recentBytes = this.#recentBytesAt(nowMs) + bytes
    if (nowMs - this.#burst.startedMs > BURST_MS) this.#burst = { startedMs: nowMs, bytes: 0 }
    this.#burst.bytes += bytes
    this.#sentMs = nowMs
    this.#unmarkedBytes += bytes
    return this.#unmarkedBytes >= this.stepBytes(nowMs)
  }

  mark(): Marked {
    const bytes = this.#unmarkedBytes
    const aheadBytes = this.#bytes + Math.min(bytes, this.#recentBytes)
    const sentMs = this.#sentMs
    const burstBytes = Math.max(0, this.#burst.bytes - bytes)
    const marked = {
      bytes,
      aheadBytes,
      sentMs,
      burstBytes,
      burstMs: sentMs - this.#burst.startedMs
    }
    this.#unmarkedBytes = 0
    this.#bytes += bytes
    this.#unacked.add(marked)
    return marked
  }

  /** It took `tookMs`, where an empty link would have taken `roundTripMs`. */
  acknowledge(marked: Marked, tookMs: number, roundTripMs: number): void {
    this.remove(marked)
    this.#roundTripMs = roundTripMs
    const share = (roundTripMs + QUEUE_MS) / Math.max(1, tookMs)
    const fitting = Math.max(
      marked.aheadBytes * Math.min(share, GROWTH),
      this.#shownBy(marked, tookMs)
    )
    const capacity =
      share >= 1
        ? Math.max(this.#capacity, fitting)
        : Math.min(this.#capacity, Math.max(this.#capacity / 2, fitting))
    this.#capacity = Math.max(WINDOW_BYTES.least, Math.min(WINDOW_BYTES.most, capacity))
  }

  /**
   * On a long way, a link that is all but idle is hardly quicker than one that is full. But how
   * soon a burst has drained shows what it carries at the least. That holds for the next round
   * trip too, whose queue is only that of a larger burst.
   */
  #shownBy({ burstBytes, burstMs, aheadBytes, sentMs }: Marked, tookMs: number): number {
    const bytesPerMs = burstBytes / (burstMs + tookMs - this.#roundTripMs + BURST_MS)
    const bytes = Math.min(bytesPerMs * (this.#roundTripMs + QUEUE_MS), aheadBytes * GROWTH)
    if (bytes > this.#shown.bytes || sentMs > this.#shown.untilMs) {
      this.#shown = { bytes, untilMs: sentMs + tookMs + this.#roundTripMs }
    }
    return this.#shown.bytes
  }

  remove(marked: Marked): void {
    if (this.#unacked.delete(marked)) this.#bytes -= marked.bytes
  }

  writeOff(nowMs: number): void {
    for (const marked of this.#unacked) {
      if (nowMs - marked.sentMs >= WRITE_OFF_MS + this.#roundTripMs) this.remove(marked)
    }
  }
}
