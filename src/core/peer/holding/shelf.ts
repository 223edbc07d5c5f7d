import { unpackKeys, unpackValues } from '../../../model/keys/packed.js'
import { overlaps, type Range, sameBounds, without } from '../../../model/keys/range.js'
import { holds, type Layout, type Span, spanAt } from '../../../model/layout/layout.js'
import { NOTHING } from '../../../model/layout/span-changes.js'
import { COPY_HISTORY_BYTES, HISTORY_BYTES, HISTORY_MS, LEASE_MARGIN, LEASE_MS, RESERVATION_MS } from '../../../limits.js'
import type { Batch, Luggage } from '../../../model/protocol/batch.js'
import { randomId } from '../../runtime/clock.js'
import { NO_WRITES, type RecordWrite, type Writes } from '../../runtime/store.js'
import type { Context } from '../context.js'
import { readRecords } from '../records.js'
import { History } from './history.js'
import { addToJournal, appendToJournal, eraseJournal } from './journal.js'
import { Marks } from './marks.js'
import { BEHIND, Piece, PIECE_PREFIX, type PieceRecord, PieceShape } from './piece.js'
import { Receipts } from './receipts.js'
import { Sweeper } from './sweeper.js'

/** All that a peer holds. Each piece has the bounds of a span in the peer's layout, on disk as in memory. */
export class Shelf {
  readonly marks = new Marks()
  readonly receipts: Receipts
  readonly sweeper: Sweeper
  readonly #context: Context
  readonly #capacity: number
  /** By `low`. */
  #pieces = new Map<string, Piece>()

  constructor (context: Context, capacity: number | undefined) {
    this.#context = context
    this.#capacity = capacity ?? Infinity
    this.receipts = new Receipts(context.clock)
    this.sweeper = new Sweeper(context, this.marks)
  }

  async load (): Promise<void> {
    const { store, clock } = this.#context
    for (const [, stored] of await readRecords(store, PIECE_PREFIX, PieceShape)) {
      const piece = new Piece(stored)
      piece.sealed = true
      piece.restarted = true
      piece.reservedUntil = clock.now() + RESERVATION_MS
      // It may have granted a lease just before it stopped.
      piece.grant.until = clock.now() + LEASE_MS * LEASE_MARGIN
      piece.watchedUntil = stored.watched ? clock.now() + HISTORY_MS : 0
      this.#pieces.set(piece.low, piece)
    }
    await Promise.all([this.marks.load(store), this.receipts.load(store), this.sweeper.load()])
  }

  get pieces (): Piece[] {
    return [...this.#pieces.values()]
  }

  at ({ low }: { low: string }): Piece | undefined {
    return this.#pieces.get(low)
  }

  get storedBytes (): number {
    let bytes = 0
    for (const piece of this.#pieces.values()) bytes += piece.size.bytes
    return bytes
  }

  /** Bytes that it can still take. */
  get room (): number {
    let reserved = this.marks.growth
    for (const piece of this.#pieces.values()) reserved += piece.reserved
    return Math.max(0, this.capacity - this.storedBytes - reserved)
  }

  get capacity (): number {
    // What is due counts as stored, but has not taken its part of the disk yet.
    let free = this.#context.store.freeBytes()
    for (const piece of this.#pieces.values()) free -= piece.dueBytes
    return Math.min(this.#capacity, this.storedBytes + Math.max(0, free))
  }

  /** Keeps `bytes` for the next batch of `piece`, or returns the lesser room that there is. */
  reserve (piece: Piece, bytes: number): number {
    const room = Math.floor(this.room + piece.reserved)
    if (bytes > room) return room
    piece.reserved = Math.max(piece.reserved, bytes)
    piece.reservedUntil = this.#context.clock.now() + RESERVATION_MS
    return bytes
  }

  /** Takes room for a piece that is being copied here to reach `bytes`, if there is enough. */
  expect (piece: Piece, bytes: number): boolean {
    const growth = bytes - piece.size.bytes
    if (growth <= 0) return true
    if (growth > this.room) return false
    piece.size = { ...piece.size, bytes }
    piece.dueBytes += growth
    return true
  }

  /** Writes `records`, and with them the state of `pieces`. */
  save (pieces: Piece[], records: RecordWrite[] = [], writes = NO_WRITES): Promise<void> {
    const { store, clock } = this.#context
    for (const piece of pieces) records.push(piece.toRecord(clock.now()))
    return store.write(writes, records)
  }

  /** Applies the piece's next batch. Memory shows it at once, and the disk when this resolves. */
  apply (piece: Piece, batch: Batch, writes: Writes = { keys: unpackKeys(batch.keys), values: unpackValues(batch.values) }): Promise<void> {
    const now = this.#context.clock.now()
    const records: RecordWrite[] = []
    const span = spanAt(this.#context.view.layout, piece.low)
    const historyBytes = span.owner === this.#context.id || batch.watchMs > 0 ? HISTORY_BYTES : COPY_HISTORY_BYTES
    const deletedKeys = piece.size.keys - batch.size.keys
    piece.seq = batch.seq
    piece.size = batch.size
    piece.reserved = 0
    piece.watchedUntil = now + batch.watchMs
    piece.history.add({ low: piece.low, high: piece.high, seq: batch.seq, keys: batch.keys, values: batch.watchMs > 0 ? batch.values : null, fenced: batch.fenced }, now, historyBytes)
    for (const [id, mark] of batch.marks) this.marks.set(id, mark, records)
    for (const receipt of batch.receipts) this.receipts.add(receipt, records)
    appendToJournal(piece, batch, writes.keys.length, span.away.length > 0, records)
    const saved = this.save([piece], records, writes)
    this.sweeper.noteDeletes(deletedKeys, writes.keys)
    return saved
  }

  /** Makes an empty piece for a span that is about to be copied here. */
  beginIntake (span: Span, bytes: number): Piece {
    const piece = this.#create(span, { role: 'intake', seq: BEHIND, size: { keys: 0, bytes } })
    piece.dueBytes = bytes
    this.#pieces.set(piece.low, piece)
    return piece
  }

  /** Turns a piece whose keys have all arrived, with these `writes`, into a full copy. */
  finishIntake (piece: Piece, span: Span, luggage: Luggage, writes: Writes): Promise<void> {
    const now = this.#context.clock.now()
    const records: RecordWrite[] = []
    eraseJournal(piece, records)
    for (const entry of luggage.journal.entries) addToJournal(piece, entry, records)
    this.marks.addAll(luggage.marks, records)
    this.receipts.replace(piece, luggage.receipts, records)
    piece.role = 'ready'
    piece.version = span.version
    piece.seq = luggage.seq
    piece.size = luggage.size
    piece.dueBytes = 0
    piece.counted = true
    piece.journalFrom = luggage.journal.from
    piece.watchedUntil = now + luggage.watchMs
    piece.history = luggage.history === null ? History.startingAt(piece, piece.seq) : History.unpack(luggage.history, now)
    return this.save([piece], records, writes)
  }

  /** Notes for good that a piece lacks writes which it once had. */
  disown (piece: Piece): Promise<void> {
    const records: RecordWrite[] = []
    eraseJournal(piece, records)
    piece.seq = BEHIND
    return this.save([piece], records)
  }

  /** Gives up a piece and its keys. */
  discard (piece: Piece): void {
    const records: RecordWrite[] = []
    this.#pieces.delete(piece.low)
    this.#erase(piece, [piece], records)
    this.#context.life.spawn(this.save([], records))
    this.sweeper.start()
  }

  /** Brings the pieces in line with a new layout, in one write with `records`. */
  adopt (layout: Layout, records: RecordWrite[]): void {
    const before = this.pieces
    const changed: Piece[] = []
    const next = layout.spans.flatMap(span => this.#pieceFor(span, before.filter(piece => overlaps(piece, span)), changed) ?? [])
    for (const piece of before.filter(piece => !next.includes(piece))) {
      this.#erase(piece, next.reduce<Range[]>((left, heir) => left.flatMap(range => without(range, heir)), [piece]), records)
    }
    this.#pieces = new Map(next.map(piece => [piece.low, piece]))
    this.#context.life.spawn(this.save(changed, records))
    this.sweeper.start()
  }

  #erase (piece: Piece, doomed: Range[], records: RecordWrite[]): void {
    records.push([PIECE_PREFIX + piece.id, null])
    eraseJournal(piece, records)
    for (const range of doomed) this.sweeper.add(range, records)
  }

  /** What becomes of the pieces that overlap `span`. */
  #pieceFor (span: Span, overlapping: Piece[], changed: Piece[]): Piece | undefined {
    const { id, presence } = this.#context
    const same = overlapping.find(piece => sameBounds(piece, span))
    // This keeps a receiver's keys until it has learnt the outcome of the handover.
    if (same?.version === span.version) return same
    const current = same !== undefined && same.seq >= span.base.seq ? same : undefined
    let piece: Piece
    if (holds(span, id)) {
      piece = current !== undefined && current.role !== 'retired' ? current : this.#derive(span, overlapping)
      piece.role = 'holder'
    } else if (current !== undefined && span.away.includes(id)) {
      piece = current
      piece.role = 'retired'
    } else {
      return undefined
    }
    piece.version = span.version
    piece.sealed = false
    piece.ownerHeardAt = presence.now()
    changed.push(piece)
    return piece
  }

  /** The piece for a span with new bounds. Every holder was level when they were set, so each must have what the base says. */
  #derive (span: Span, overlapping: Piece[]): Piece {
    const { base } = span
    if (base.salvager === this.#context.id) return this.#create(span, { role: 'holder', seq: base.seq, size: NOTHING, counted: false })
    const parents = overlapping.filter(piece => piece.role === 'holder' || piece.role === 'ready').sort((a, b) => a.low < b.low ? -1 : 1)
    const isWhole = parents.reduce<Range[]>((left, parent) => left.flatMap(range => without(range, parent)), [span]).length === 0
    if (!isWhole || parents.length !== base.parents.length || parents.some((parent, i) => parent.seq !== base.parents[i])) {
      return this.#create(span, { role: 'holder', seq: BEHIND, size: NOTHING })
    }
    const piece = this.#create(span, { role: 'holder', seq: base.seq, size: { keys: base.keys, bytes: base.bytes } })
    piece.history = History.inherit(parents.map(parent => parent.history), span, base.seq, this.#context.clock.now())
    piece.watchedUntil = Math.max(...parents.map(parent => parent.watchedUntil))
    piece.grant = parents.map(parent => parent.grant).reduce((a, b) => a.until > b.until ? a : b)
    return piece
  }

  #create ({ low, high, version }: Span, state: Pick<PieceRecord, 'role' | 'seq' | 'size'> & { counted?: boolean }): Piece {
    return new Piece({ id: randomId(this.#context.random), low, high, version, journalFrom: Math.max(0, state.seq), counted: true, ...state })
  }

  tick (): void {
    const records: RecordWrite[] = []
    this.receipts.expire(records)
    if (records.length > 0) this.#context.life.spawn(this.save([], records))
    const now = this.#context.clock.now()
    for (const piece of this.#pieces.values()) {
      piece.history.trim(now)
      if (now > piece.reservedUntil) piece.reserved = 0
    }
  }
}
