import type { Bytes } from '../../keys/bytes.js'
import { pack } from '../../keys/packed.js'
import type { Range } from '../../keys/range.js'
import { bytesOf } from '../../keys/spaces.js'
import type { Size } from '../../layout/layout.js'
import { BATCH_BYTES, BATCH_KEYS } from '../../limits.js'
import type { Batch, Intent, Mark, Receipt, Ticket } from '../../protocol/batch.js'
import type { Store, Writes } from '../../runtime/store.js'
import { intentId } from '../holding/marks.js'
import type { Piece } from '../holding/piece.js'
import type { Shelf } from '../holding/shelf.js'

export const ABSENT = -1

/** A span's next batch while it is put together. It shows the span as it will be once the batch is applied. */
export class Draft {
  readonly piece: Piece
  readonly keys: Bytes[] = []
  readonly values: Array<Bytes | null> = []
  /** For each write, the bytes of the entry that it replaces, or `ABSENT`. */
  readonly replaced: number[] = []
  /** The bytes that each key written here ends up with. */
  readonly written = new Map<Bytes, number>()
  readonly marks = new Map<string, Mark | null>()
  readonly fenced: string[] = []
  /** Keys that a plain write is waiting for. No new intent may take them, or it might wait for ever. */
  readonly awaited = new Set<Bytes>()
  watchMs: number
  readonly #store: Store
  readonly #shelf: Shelf
  readonly #tightest: { name: string, room: number }
  readonly #receipts: Receipt[] = []
  readonly #tickets = new Set<string>()
  readonly #size: Size
  readonly #sizeBefore: Size
  #payloadBytes = 0

  /** `tightest` is the holder with the least room. */
  constructor (store: Store, shelf: Shelf, piece: Piece, tightest: { name: string, room: number }, now: number) {
    this.#store = store
    this.#shelf = shelf
    this.piece = piece
    this.#tightest = tightest
    this.#size = { ...piece.size }
    this.#sizeBefore = { ...piece.size }
    this.watchMs = Math.max(0, Math.floor(piece.watchedUntil - now))
  }

  get isFull (): boolean {
    return this.keys.length + this.marks.size >= BATCH_KEYS || this.#payloadBytes >= BATCH_BYTES
  }

  /** In keys, of which a large entry counts as several. */
  get growth (): number {
    return Math.max(this.#size.keys - this.#sizeBefore.keys, (this.#size.bytes - this.#sizeBefore.bytes) * BATCH_KEYS / BATCH_BYTES)
  }

  #bytesAt (key: Bytes): number {
    const written = this.written.get(key)
    if (written !== undefined) return written
    const value = this.#store.get(key)
    return value === undefined ? ABSENT : bytesOf(key, value)
  }

  write (key: Bytes, value: Bytes | null): void {
    const before = this.#bytesAt(key)
    if (value === null && before === ABSENT) return
    const after = value === null ? ABSENT : bytesOf(key, value)
    this.keys.push(key)
    this.values.push(value)
    this.replaced.push(before)
    this.written.set(key, after)
    resize(this.#size, before, after)
    this.#payloadBytes += key.length + (value?.length ?? 0)
  }

  get #addedBytes (): number {
    return this.#size.bytes - this.#sizeBefore.bytes
  }

  /** The room that it counts on. Whatever it adds beyond that is what may not be refused. */
  get claimedBytes (): number {
    return Math.floor(Math.min(this.#addedBytes, this.#tightest.room))
  }

  /** The name of a holder that has no room for `writes`. Writes that free room always fit. */
  lacksRoom ({ keys, values }: Writes): string | undefined {
    const room = Math.max(0, this.#tightest.room - this.#addedBytes)
    let growth = 0
    for (let i = 0; i < keys.length; i++) {
      const value = values[i]
      if (value !== null) growth += bytesOf(keys[i], value)
    }
    if (growth > room) for (const key of new Set(keys)) growth -= Math.max(0, this.#bytesAt(key))
    return growth > room ? this.#tightest.name : undefined
  }

  get hasMarks (): boolean {
    return this.marks.size + this.#shelf.marks.size > 0
  }

  mark (id: string): Mark | undefined {
    return this.marks.has(id) ? this.marks.get(id) ?? undefined : this.#shelf.marks.get(id)
  }

  setMark (id: string, mark: Mark | null): void {
    this.marks.set(id, mark)
    this.#payloadBytes += id.length + (mark?.kind === 'intent' ? mark.value?.length ?? 0 : 0)
  }

  intentAt (key: Bytes): Intent | undefined {
    const mark = this.mark(intentId(key))
    return mark?.kind === 'intent' ? mark : undefined
  }

  * intents (): Generator<Intent> {
    for (const mark of this.#shelf.marks.all()) if (mark.kind === 'intent' && !this.marks.has(intentId(mark.key))) yield mark
    for (const mark of this.marks.values()) if (mark?.kind === 'intent') yield mark
  }

  /** What has become of a request before: `spent` if its client is done with it, `drafted` if it is in this very batch. */
  pastOf (ticket: Ticket): Receipt[] | 'spent' | 'drafted' {
    if (this.#shelf.receipts.isSpent(ticket)) return 'spent'
    return this.#tickets.has(`${ticket.session} ${ticket.n}`) ? 'drafted' : this.#shelf.receipts.of(ticket)
  }

  receipt ({ session, n, floor }: Ticket, { low, high }: Range, ok = true): void {
    this.#tickets.add(`${session} ${n}`)
    this.#receipts.push({ session, n, floor, low, high, ok })
  }

  toBatch (): Batch {
    const { fenced, watchMs } = this
    return { seq: this.piece.seq + 1, keys: pack(this.keys), values: pack(this.values), size: this.#size, marks: [...this.marks], receipts: this.#receipts, fenced, watchMs }
  }
}

/** Accounts for one entry going from `before` to `after` bytes, either of which may be `ABSENT`. */
export function resize (size: Size, before: number, after: number): void {
  size.keys += Number(after !== ABSENT) - Number(before !== ABSENT)
  size.bytes += Math.max(0, after) - Math.max(0, before)
}
