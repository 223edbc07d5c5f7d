import { LEASE_MARGIN, LEASE_MS } from '../../../limits.js'
import type { ReplyOf, RequestOf } from '../../../model/protocol/messages.js'
import { type Context, isActive } from '../context.js'
import { lastBatch } from './journal.js'
import { BEHIND, type Replica } from './replica.js'
import type { ReplicaStore } from './replica-store.js'

export const STALE = { type: 'stale' } as const

/** A peer's part as a copy: it follows the owner of each span, at one version. */
export class Copy {
  readonly #context: Context
  readonly #replicas: ReplicaStore

  constructor (context: Context, replicas: ReplicaStore) {
    this.#context = context
    this.#replicas = replicas
  }

  /** The replica that the request is about, if this peer may follow the sender in it. */
  #following (request: { low: string, version: number }): Replica | undefined {
    const replica = this.#replicas.at(request)
    if (replica?.role !== 'holder' || !isActive(this.#context)) return undefined
    // Otherwise an owner that has been replaced could still get a write acknowledged.
    if (replica.version !== request.version) return undefined
    // Otherwise a write or a lease could follow this peer's proposal to take over.
    return replica.sealed ? undefined : replica
  }

  #grant (replica: Replica, owner: string, run: string): void {
    const { grant } = replica
    const earlierRunUntil = grant.owner === owner && grant.run !== run ? grant.until : grant.earlierRunUntil
    replica.grant = { until: this.#context.clock.now() + LEASE_MS * LEASE_MARGIN, owner, run, earlierRunUntil }
    replica.ownerHeardAt = this.#context.detector.now()
  }

  onBeat ({ leases, run }: RequestOf<'beat'>, from: string): ReplyOf<'beat'> {
    const granted = leases.map(lease => {
      const replica = this.#following(lease)
      if (replica !== undefined) this.#grant(replica, from, run)
      return replica !== undefined
    })
    return { type: 'beat', epoch: this.#context.view.epoch, run: this.#context.run, granted, room: this.#replicas.room }
  }

  async onLevel (request: RequestOf<'level'>, from: string): Promise<ReplyOf<'level'>> {
    const replica = this.#following(request)
    if (replica === undefined) return STALE
    this.#grant(replica, from, request.run)
    const waitMs = Math.max(0, replica.grant.earlierRunUntil - this.#context.clock.now())
    const state = { type: 'state' as const, seq: replica.seq, room: this.#replicas.room, waitMs, floor: replica.history.floor }
    await this.#replicas.save([])
    return state
  }

  async onFetch (request: RequestOf<'fetch'>): Promise<ReplyOf<'fetch'>> {
    const replica = this.#following(request)
    return replica === undefined ? STALE : { type: 'batch', batch: await lastBatch(this.#context, replica, request.seq) ?? null }
  }

  onRecall (request: RequestOf<'recall'>): ReplyOf<'recall'> {
    const replica = this.#following(request)
    return replica === undefined ? STALE : { type: 'history', history: replica.history.pack() }
  }

  async onReplicate (request: RequestOf<'replicate'>): Promise<ReplyOf<'replicate'>> {
    const replica = this.#following(request)
    if (replica === undefined) return STALE
    const { batch } = request
    replica.ownerHeardAt = this.#context.detector.now()
    if (replica.seq === BEHIND || batch.seq > replica.seq + 1) return { type: 'behind' }
    // A batch that comes twice may not have reached the disk the first time yet.
    await (batch.seq > replica.seq ? this.#replicas.apply(replica, batch) : this.#replicas.save([]))
    return { type: 'stored', room: this.#replicas.room }
  }
}
