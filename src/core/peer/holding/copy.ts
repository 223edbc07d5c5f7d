import { LEASE_MARGIN, LEASE_MS } from '../../../limits.js'
import type { ReplyOf, RequestOf } from '../../../model/protocol/messages.js'
import { type Context, isActive } from '../context.js'
import { lastBatch } from './journal.js'
import { BEHIND, type Piece } from './piece.js'
import type { Shelf } from './shelf.js'

export const STALE = { type: 'stale' } as const

/** A peer's part as a copy: it follows the owner of each span, at one version. */
export class Copy {
  readonly #context: Context
  readonly #shelf: Shelf

  constructor (context: Context, shelf: Shelf) {
    this.#context = context
    this.#shelf = shelf
  }

  /** The piece that the request is about, if this peer may follow the sender in it. */
  #following (request: { low: string, version: number }): Piece | undefined {
    const piece = this.#shelf.at(request)
    if (piece?.role !== 'holder' || !isActive(this.#context)) return undefined
    // Otherwise an owner that has been replaced could still get a write acknowledged.
    if (piece.version !== request.version) return undefined
    // Otherwise a write or a lease could follow this peer's proposal to take over.
    return piece.sealed ? undefined : piece
  }

  #grant (piece: Piece, owner: string, run: string): void {
    const { grant } = piece
    const twinUntil = grant.owner === owner && grant.run !== run ? grant.until : grant.twinUntil
    piece.grant = { until: this.#context.clock.now() + LEASE_MS * LEASE_MARGIN, owner, run, twinUntil }
    piece.ownerHeardAt = this.#context.presence.now()
  }

  onBeat ({ leases, run }: RequestOf<'beat'>, from: string): ReplyOf<'beat'> {
    const granted = leases.map(lease => {
      const piece = this.#following(lease)
      if (piece !== undefined) this.#grant(piece, from, run)
      return piece !== undefined
    })
    return { type: 'beat', epoch: this.#context.view.epoch, run: this.#context.run, granted, room: this.#shelf.room }
  }

  async onLevel (request: RequestOf<'level'>, from: string): Promise<ReplyOf<'level'>> {
    const piece = this.#following(request)
    if (piece === undefined) return STALE
    this.#grant(piece, from, request.run)
    const waitMs = Math.max(0, piece.grant.twinUntil - this.#context.clock.now())
    const state = { type: 'state' as const, seq: piece.seq, room: this.#shelf.room, waitMs, floor: piece.history.floor }
    await this.#shelf.save([])
    return state
  }

  async onFetch (request: RequestOf<'fetch'>): Promise<ReplyOf<'fetch'>> {
    const piece = this.#following(request)
    return piece === undefined ? STALE : { type: 'batch', batch: await lastBatch(this.#context, piece, request.seq) ?? null }
  }

  onRecall (request: RequestOf<'recall'>): ReplyOf<'recall'> {
    const piece = this.#following(request)
    return piece === undefined ? STALE : { type: 'history', history: piece.history.pack() }
  }

  async onReplicate (request: RequestOf<'replicate'>): Promise<ReplyOf<'replicate'>> {
    const piece = this.#following(request)
    if (piece === undefined) return STALE
    const { batch } = request
    piece.ownerHeardAt = this.#context.presence.now()
    if (piece.seq === BEHIND || batch.seq > piece.seq + 1) return { type: 'behind' }
    // A batch that comes twice may not have reached the disk the first time yet.
    await (batch.seq > piece.seq ? this.#shelf.apply(piece, batch) : this.#shelf.save([]))
    return { type: 'stored', room: this.#shelf.room }
  }
}
