import type { Bytes } from '../../../model/keys/bytes.js'
import { pack } from '../../../model/keys/packed.js'
import { bytesOfBounds, contains, type Range } from '../../../model/keys/range.js'
import { bytesOf } from '../../../model/keys/spaces.js'
import type { Size } from '../../../model/layout/layout.js'
import { BATCH_BYTES, BATCH_KEYS, STEPS_PER_BATCH } from '../../../limits.js'
import type { Batch, Intent, Mark, Receipt, Ticket } from '../../../model/protocol/batch.js'
import { Budget } from '../../runtime/budget.js'
import type { Store, Writes } from '../../runtime/store.js'
import type { Context } from '../context.js'
import { bytesOfMark, growthOf, intentId, type Marks } from '../holding/marks.js'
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
  /** The work of putting it together. */
  readonly budget: Budget
  watchMs: number
  /** The bytes of stored entries that were looked up ahead. */
  lookedUp: ReadonlyMap<Bytes, number> | undefined
  readonly #store: Store
  readonly #shelf: Shelf
  readonly #tightest: { name: string, room: number }
  readonly #receipts: Receipt[] = []
  readonly #tickets = new Set<string>()
  readonly #size: Size
  readonly #sizeBefore: Size
  #payloadBytes = 0
  /** By how much the room that is kept for intents changes. */
  #intentGrowth = 0

  /** `tightest` is the holder with the least room. */
  constructor (context: Context, shelf: Shelf, piece: Piece, tightest: { name: string, room: number }) {
    this.budget = new Budget(context, STEPS_PER_BATCH)
    this.#store = context.store
    this.#shelf = shelf
    this.piece = piece
    this.#tightest = tightest
    this.#size = { ...piece.size }
    this.#sizeBefore = { ...piece.size }
    this.watchMs = Math.max(0, Math.floor(piece.watchedUntil - context.clock.now()))
  }

  get isFull (): boolean {
    const items = Math.max(this.keys.length + this.marks.size, this.#receipts.length, this.fenced.length)
    return items >= BATCH_KEYS || this.isOverfull || this.budget.isSpent
  }

  /** Too large to send any more of a command that can be cut short. */
  get isOverfull (): boolean {
    return this.#payloadBytes >= BATCH_BYTES
  }

  /** The marks of the whole peer, before this batch. */
  get storedMarks (): Marks {
    return this.#shelf.marks
  }

  /** In keys, of which a large entry counts as several. */
  get growth (): number {
    return Math.max(this.#size.keys - this.#sizeBefore.keys, (this.#size.bytes - this.#sizeBefore.bytes) * BATCH_KEYS / BATCH_BYTES)
  }

  /** Reads the whole value, so it is charged to `budget`. */
  storedBytesAt (key: Bytes, budget = this.budget): number {
    const value = this.#store.get(key)
    budget.spend(1, value?.length ?? 0)
    return value === undefined ? ABSENT : bytesOf(key, value)
  }

  #bytesAt (key: Bytes): number {
    return this.written.get(key) ?? this.lookedUp?.get(key) ?? this.storedBytesAt(key)
  }

  /** The room that this write would take. */
  growthBy (key: Bytes, value: Bytes | null): number {
    return value === null ? 0 : Math.max(0, bytesOf(key, value) - Math.max(0, this.#bytesAt(key)))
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
    return this.#size.bytes - this.#sizeBefore.bytes + this.#intentGrowth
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
    return this.marks.size > 0 || !this.#shelf.marks.isEmpty
  }

  mark (id: string): Mark | undefined {
    return this.marks.has(id) ? this.marks.get(id) ?? undefined : this.#shelf.marks.get(id)
  }

  setMark (id: string, mark: Mark | null): void {
    this.#intentGrowth += growthOf(mark) - growthOf(this.mark(id))
    this.marks.set(id, mark)
    this.#payloadBytes += id.length + (mark === null ? 0 : bytesOfMark(mark))
  }

  intentAt (key: Bytes): Intent | undefined {
    const mark = this.hasMarks ? this.mark(intentId(key)) : undefined
    return mark?.kind === 'intent' ? mark : undefined
  }

  /** In no order. */
  * intentsIn (range: Range): Generator<Intent> {
    for (const intent of this.#shelf.marks.intentsIn(range)) if (!this.marks.has(intentId(intent.key))) yield intent
    this.budget.spend(this.marks.size / 32, 0)
    for (const mark of this.marks.values()) if (mark?.kind === 'intent' && contains(range, mark.key)) yield mark
  }

  /** What has become of a request before: `spent` if its client is done with it, `early` if it is in this very batch or has no room for a receipt. */
  pastOf (ticket: Ticket): Receipt[] | 'spent' | 'early' {
    const { receipts } = this.#shelf
    if (receipts.isSpent(ticket)) return 'spent'
    return this.#tickets.has(`${ticket.session} ${ticket.n}`) || receipts.isFull(ticket) ? 'early' : receipts.of(ticket)
  }

  receipt ({ session, n, floor }: Ticket, { low, high }: Range, ok = true): void {
    this.#tickets.add(`${session} ${n}`)
    this.#receipts.push({ session, n, floor, low, high, ok })
    this.#payloadBytes += bytesOfBounds({ low, high })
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
