import * as v from 'valibot'
import { unpackKeys, unpackValues } from '../../../model/keys/packed.js'
import { holds, type Span, spanIf } from '../../../model/layout/layout.js'
import { isAtHome } from '../../../model/layout/placement.js'
import { CALL_MS, INTAKE_IDLE_MS } from '../../../limits.js'
import { type Ahead, type JournalEntry, LuggageShape } from '../../../model/protocol/batch.js'
import { BUSY, DONE } from '../../../model/protocol/exchange.js'
import type { ReplyOf, RequestOf } from '../../../model/protocol/messages.js'
import type { RecordWrite } from '../../runtime/store.js'
import { type Context, isActive } from '../context.js'
import { STALE } from '../holding/copy.js'
import { readJournal } from '../holding/journal.js'
import type { Piece } from '../holding/piece.js'
import type { Shelf } from '../holding/shelf.js'

/** One attempt to copy one version of a span here. */
interface Arrival { version: number, attempt: number, piece?: Piece, nextIndex: number, luggage: string, journal: JournalEntry[], heardAt: number }

/** The receiving side of handovers. */
export class Intake {
  readonly #context: Context
  readonly #shelf: Shelf
  /** By the span's `low`. */
  readonly #arrivals = new Map<string, Arrival>()

  constructor (context: Context, shelf: Shelf) {
    this.#context = context
    this.#shelf = shelf
  }

  get doing (): string[] {
    return this.#shelf.pieces.some(piece => piece.role === 'intake' || piece.role === 'ready') ? ['receiving a copy'] : []
  }

  async onOffer ({ bytes, batch }: RequestOf<'offer'>): Promise<ReplyOf<'offer'>> {
    const piece = batch && this.#shelf.at(batch)
    // A late offer must not keep room for a batch that has come already, or never will.
    if (batch === undefined || piece?.version !== batch.version || piece.seq >= batch.seq) {
      return { type: 'accepted', bytes: Math.floor(Math.min(bytes, this.#shelf.room)) }
    }
    const taken = this.#shelf.reserve(piece, bytes)
    // After a restart, levelling still brings the batch here.
    if (taken === bytes) await this.#shelf.save([piece])
    return { type: 'accepted', bytes: taken }
  }

  #spanOf (request: { low: string, version: number }): Span | undefined {
    const span = spanIf(this.#context.view.layout, request)
    // Once it has said "ready", the owner may have proposed this copy at any moment.
    return span === undefined || holds(span, this.#context.id) || this.#shelf.at(span)?.role === 'ready' || !isActive(this.#context) ? undefined : span
  }

  async onBegin (request: RequestOf<'begin'>): Promise<ReplyOf<'begin'>> {
    const { presence, life, reached } = this.#context
    const span = this.#spanOf(request)
    const earlier = this.#arrivals.get(request.low)
    if (span === undefined || (earlier?.version === request.version && earlier.attempt >= request.attempt)) return STALE
    const old = this.#shelf.at(span)
    if (request.bytes > this.#shelf.room + (old?.size.bytes ?? 0)) return { type: 'full' }
    const arrival: Arrival = { version: request.version, attempt: request.attempt, nextIndex: 0, luggage: '', journal: [], heardAt: presence.now() }
    this.#arrivals.set(span.low, arrival)
    if (old?.role === 'retired' && old.seq >= request.notedFrom) {
      arrival.piece = old
      this.#shelf.expect(old, request.bytes)
      // Its last batch may never have reached the other holders.
      const last = await readJournal(this.#context, old, old.seq)
      // Its intents may have been resolved since. The sender's take their place.
      const isCurrent = (): boolean => this.#arrivals.get(span.low) === arrival && this.#spanOf(request) !== undefined
      await this.#shelf.sweeper.removeMarks(old, isCurrent)
      if (!isCurrent()) return STALE
      return { type: 'kept', seq: old.seq, unsure: last.at(0)?.keys ?? '' }
    }
    // Keys that were deleted in the meantime would come back.
    if (old !== undefined) this.#shelf.discard(old)
    if (old?.role === 'retired') reached?.('copied anew')
    if (!await life.until(() => this.#shelf.sweeper.isClear(span), CALL_MS)) return BUSY
    if (this.#spanOf(request) === undefined || this.#arrivals.get(span.low) !== arrival) return STALE
    // Another copy may have taken the room during the wait.
    if (request.bytes > this.#shelf.room) return { type: 'full' }
    arrival.piece = this.#shelf.beginIntake(span, request.bytes)
    await this.#shelf.save([arrival.piece])
    return DONE
  }

  /** Chunks are taken strictly in order, so a late one never overwrites a newer value. */
  async onChunk (request: RequestOf<'chunk'>): Promise<ReplyOf<'chunk'>> {
    const span = this.#spanOf(request)
    const arrival = this.#arrivals.get(request.low)
    if (span === undefined || arrival?.piece === undefined || arrival.piece !== this.#shelf.at(span)) return STALE
    if (arrival.version !== request.version || arrival.attempt !== request.attempt || arrival.nextIndex !== request.index) return STALE
    const { piece } = arrival
    if (!this.#shelf.expect(piece, request.bytes ?? 0)) {
      this.#arrivals.delete(request.low)
      return { type: 'full' }
    }
    piece.dueBytes = Math.max(0, piece.dueBytes - request.keys.length - request.values.length)
    arrival.nextIndex++
    arrival.heardAt = this.#context.presence.now()
    arrival.luggage += request.luggage
    if (request.ahead !== undefined) return this.#takeAhead(arrival, request.ahead)
    const writes = { keys: unpackKeys(request.keys), values: unpackValues(request.values) }
    if (request.last) {
      const luggage = v.parse(LuggageShape, JSON.parse(arrival.luggage))
      luggage.journal.entries = arrival.journal.concat(luggage.journal.entries)
      await this.#shelf.finishIntake(piece, span, luggage, writes)
    } else {
      await this.#shelf.save([], [], writes)
    }
    return DONE
  }

  async #takeAhead (arrival: Arrival, { marks, journal }: Ahead): Promise<ReplyOf<'chunk'>> {
    const records: RecordWrite[] = []
    this.#shelf.marks.addAll(marks, records)
    arrival.journal.push(...journal)
    await this.#shelf.save([], records)
    return { type: 'taken' }
  }

  /** Forgets copies that have ended, and drops those that their sender has given up. */
  tick (): void {
    const { view, presence } = this.#context
    for (const [low, { version, heardAt }] of this.#arrivals) {
      const span = spanIf(view.layout, { low, version })
      if (span === undefined || isAtHome(view.layout, span) || presence.now() - heardAt > INTAKE_IDLE_MS) this.#arrivals.delete(low)
    }
    for (const piece of this.#shelf.pieces) if (piece.role === 'intake' && !this.#arrivals.has(piece.low)) this.#shelf.discard(piece)
  }
}
