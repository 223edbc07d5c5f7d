import * as v from 'valibot'
import { CALL_MS, RECEIVER_IDLE_MS } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { pack } from '../../../model/keys/packed.js'
import { holds, type Span, spanIf } from '../../../model/layout/layout.js'
import { isAtHome, keepsAway } from '../../../model/layout/placement.js'
import { NOTHING } from '../../../model/layout/span-changes.js'
import { type Records, SpanMetadataShape } from '../../../model/protocol/cargo.js'
import { BUSY, DONE, STALE } from '../../../model/protocol/exchange.js'
import { floorOf, keysWithin, type LogEntry, reaches } from '../../../model/protocol/log.js'
import type { ReplyOf, RequestOf } from '../../../model/protocol/messages.js'
import { type RecordWrite, sizeOfWrites, unpackWrites, type Writes } from '../../runtime/store.js'
import { untilReadable } from '../../runtime/until-readable.js'
import { type Needs, isActive } from '../context.js'
import { indexWrites } from '../expiry/deadline-index.js'
import { recount } from '../holding/recount.js'
import type { ReplicaStore } from '../holding/replica-store.js'
import { BEHIND, type Replica } from '../holding/replica.js'
import { readReplaced } from './replaced.js'

type Context = Needs<
  'clock' | 'detector' | 'id' | 'life' | 'reached' | 'run' | 'stepKeys' | 'store' | 'view'
>

/** One attempt to copy one version of a span here. */
interface Incoming {
  version: number
  /** The sender's count. At one version, a higher attempt replaces a lower one. */
  attempt: number
  /** Where the chunks go. Undefined while the range is being cleared for it. */
  replica?: Replica
  /** Whether the sender brings every key, and not just those that this peer has missed. */
  isWhole: boolean
  /** The only chunk that will be taken next. */
  nextIndex: number
  /** The JSON of the span's metadata so far. */
  metadata: string
  /** Entries of the log that came ahead of the metadata. They are stored with the last chunk. */
  log: LogEntry[]
  /** When the sender was last heard, by the clock of `FailureDetector`. */
  heardAt: number
  /** The highest key that it has brought. Those above it replace nothing in a new copy. */
  highestKey?: Bytes
}

/** The receiving side of handovers. */
export class Receiver {
  readonly #context: Context
  readonly #replicas: ReplicaStore
  /** By the span's `low`. */
  readonly #incoming = new Map<string, Incoming>()
  readonly #counting = new WeakMap<Replica, Promise<void>>()

  constructor(context: Context, replicas: ReplicaStore) {
    this.#context = context
    this.#replicas = replicas
  }

  get doing(): string[] {
    return this.#replicas.all.some(replica => replica.role === 'intake' || replica.role === 'ready')
      ? ['receiving a copy']
      : []
  }

  async onOffer({ bytes, batch }: RequestOf<'offer'>): Promise<ReplyOf<'offer'>> {
    const replica = batch && this.#replicas.at(batch)
    // A late offer must not keep room for a batch that has come already, or never will.
    if (batch === undefined || replica?.version !== batch.version || replica.seq >= batch.seq) {
      return { type: 'accepted', bytes: this.#replicas.room.offer(bytes) }
    }
    const taken = this.#replicas.room.reserve(replica, bytes)
    // After a restart, aligning still brings the batch here.
    if (taken === bytes) await this.#replicas.save([replica])
    return { type: 'accepted', bytes: taken }
  }

  /** The span that the request is about, if this peer may be sent a copy of it now. */
  #spanOf(request: { low: string; version: number }): Span | undefined {
    const span = spanIf(this.#context.view.layout, request)
    if (span === undefined || holds(span, this.#context.id)) return undefined
    // Once it has said "ready", the owner may have proposed this copy at any moment.
    const isReady = this.#replicas.at(span)?.role === 'ready'
    return isReady || !isActive(this.#context) ? undefined : span
  }

  async onBegin(request: RequestOf<'begin'>): Promise<ReplyOf<'begin'>> {
    const { view, detector, life, reached } = this.#context
    const { room, deleter, txnRecords } = this.#replicas
    const span = this.#spanOf(request)
    const earlier = this.#incoming.get(request.low)
    const isLate = earlier?.version === request.version && earlier.attempt >= request.attempt
    if (span === undefined || isLate) return STALE
    const old = this.#replicas.at(span)
    // Its intents give way to the sender's, which may be the same.
    const oldBytes = old === undefined ? 0 : room.takenBy(old) + txnRecords.growthIn(old)
    if (!room.fits(request.bytes - oldBytes)) {
      // Old keys that cannot be brought up to date would keep the span from coming part by part.
      const isSpare = !keepsAway(view.layout, span.copies.length + 1)
      if (old?.role === 'retired' && old.isCounted && isSpare) this.#giveUp(old)
      return { type: 'full' }
    }
    const incoming: Incoming = {
      version: request.version,
      attempt: request.attempt,
      isWhole: true,
      nextIndex: 0,
      metadata: '',
      log: [],
      heardAt: detector.now()
    }
    this.#incoming.set(span.low, incoming)
    // A later attempt or a new version may come during any of the waits below.
    const isCurrent = (): boolean =>
      this.#incoming.get(span.low) === incoming && this.#spanOf(request) !== undefined
    // If the sender's log reaches back to where this peer left off, it need only catch up.
    const floors = old?.log.floors.map(floorOf) ?? []
    const isReached = floors.every(floor => reaches(request.floors, floor, floor.seq))
    if (old?.role === 'retired' && isReached) {
      if (!old.isCounted) await Promise.race([this.#count(old), life.sleep(CALL_MS)])
      if (!old.isCounted || !isCurrent()) return BUSY
      incoming.replica = old
      incoming.isWhole = false
      room.expect(old, request.bytes)
      // A chunk of an earlier attempt may still be on its way to the disk.
      await this.#replicas.save([])
      // Its intents may have been resolved since. The sender's take their place.
      await deleter.removeTxnRecords(old, isCurrent)
      const unsure = old.log.after(BEHIND).flatMap(entry => keysWithin(entry, old))
      return isCurrent() ? { type: 'kept', floors, unsure: pack(unsure) } : STALE
    }
    // Keys that were deleted in the meantime would come back.
    if (old !== undefined) this.#replicas.discard(old)
    if (old?.role === 'retired') reached?.('copied anew')
    if (!(await deleter.untilClear(span, CALL_MS))) return BUSY
    if (!isCurrent()) return STALE
    // Another copy may have taken the room during the wait.
    if (!room.fits(request.bytes)) return { type: 'full' }
    incoming.replica = this.#replicas.beginCopy(span)
    room.expect(incoming.replica, request.bytes)
    await this.#replicas.save([incoming.replica])
    return DONE
  }

  /** A replica that was cut while it was away does not know the size of each part. */
  #count(replica: Replica): Promise<void> {
    const { life } = this.#context
    const count = (): Promise<void> => recount(this.#context, this.#replicas, replica)
    const counting =
      this.#counting.get(replica) ?? untilReadable(life, count).catch(error => life.fail(error))
    this.#counting.set(replica, counting)
    return counting
  }

  /** Chunks are taken strictly in order, so a late one never overwrites a newer value. */
  async onChunk(request: RequestOf<'chunk'>): Promise<ReplyOf<'chunk'>> {
    const span = this.#spanOf(request)
    const incoming = this.#incoming.get(request.low)
    if (span === undefined || incoming?.replica === undefined) return STALE
    const { replica } = incoming
    const isSameAttempt =
      incoming.version === request.version && incoming.attempt === request.attempt
    const isDiscarded = replica !== this.#replicas.at(span)
    if (isDiscarded || !isSameAttempt || incoming.nextIndex !== request.index) return STALE
    if (!this.#replicas.room.expect(replica, request.bytes)) {
      this.#incoming.delete(request.low)
      return { type: 'full' }
    }
    incoming.nextIndex++
    incoming.heardAt = this.#context.detector.now()
    switch (request.carries) {
      case 'entries':
        return this.#takeEntries(incoming, replica, unpackWrites(request))
      case 'records':
        return this.#takeRecords(incoming, request)
      case 'progress':
        await this.#replicas.confirmTrailing(replica, request.upTo)
        return DONE
      case 'metadata':
        incoming.metadata += request.json
        return request.last ? this.#finish(incoming, replica, span) : DONE
    }
  }

  async #finish(incoming: Incoming, replica: Replica, span: Span): Promise<ReplyOf<'chunk'>> {
    const metadata = v.parse(SpanMetadataShape, JSON.parse(incoming.metadata))
    // Whatever made the keys go missing on their way, the loss must not outlast the owner's copy.
    const { size } = replica
    if (size.keys !== metadata.size.keys || size.bytes !== metadata.size.bytes) {
      this.#context.reached?.('refused a copy that differs')
      this.#giveUp(replica)
      // If it had kept its old keys, the fault may lie with those.
      return incoming.isWhole ? { type: 'differs' } : STALE
    }
    metadata.log.entries = incoming.log.concat(metadata.log.entries)
    await this.#replicas.finishCopy(replica, span, metadata)
    return DONE
  }

  async #takeEntries(
    incoming: Incoming,
    replica: Replica,
    writes: Writes
  ): Promise<ReplyOf<'chunk'>> {
    const records: RecordWrite[] = []
    const { highestKey } = incoming
    const isResent = highestKey !== undefined && writes.keys.some(key => key <= highestKey)
    let replaced = NOTHING
    if (isResent || replica.role === 'retired') {
      replaced = await readReplaced(this.#context, writes.keys, records)
      const isCurrent =
        this.#incoming.get(replica.low) === incoming && this.#replicas.at(replica) === replica
      if (!isCurrent || replica.role === 'holder' || this.#context.life.stopped) return STALE
    }
    for (const key of writes.keys) if (key >= (incoming.highestKey ?? '')) incoming.highestKey = key
    const added = sizeOfWrites(writes)
    const growth = { keys: added.keys - replaced.keys, bytes: added.bytes - replaced.bytes }
    if (!this.#replicas.room.mayGrow(replica, growth.bytes)) {
      // The next attempt starts with nothing, or it would meet the same old keys.
      this.#giveUp(replica)
      return { type: 'full' }
    }
    replica.receive(growth)
    indexWrites(writes, [], records)
    await this.#replicas.save([replica], records, writes)
    return DONE
  }

  #giveUp(replica: Replica): void {
    this.#incoming.delete(replica.low)
    this.#replicas.discard(replica)
  }

  async #takeRecords(incoming: Incoming, { txnRecords, log }: Records): Promise<ReplyOf<'chunk'>> {
    const records: RecordWrite[] = []
    this.#replicas.txnRecords.addAll(txnRecords, records)
    incoming.log.push(...log)
    await this.#replicas.save([], records)
    return DONE
  }

  /** Forgets copies that have ended, and drops those that their sender has given up. */
  tick(): void {
    const { view, detector, id } = this.#context
    for (const [low, { version, heardAt }] of this.#incoming) {
      const span = spanIf(view.layout, { low, version })
      const hasEnded =
        span === undefined || (isAtHome(view.layout, span) && !span.away.includes(id))
      const isAbandoned = detector.now() - heardAt > RECEIVER_IDLE_MS
      if (hasEnded || isAbandoned) this.#incoming.delete(low)
    }
    for (const replica of this.#replicas.all) {
      if (replica.role === 'retired' && !replica.isCounted) void this.#count(replica)
      if (this.#incoming.has(replica.low)) continue
      if (replica.role === 'intake') this.#replicas.discard(replica)
      else this.#replicas.room.expectNoMore(replica)
    }
  }
}
