// The writer's half of a blob. It notes its parts before it sends any, and keeps a lease on them
// for as long as it lives. The record appears in a transaction that finds the note still open, and
// a sweeper closes the note before it touches a part, so only one of the two wins.
import type { CallOptions } from '../../api.js'
import {
  abortable,
  type Moment,
  momentOf,
  msSince,
  onAbort,
  randomId
} from '../../core/client/layer-host.js'
import { hasCode, RangemeshError } from '../../errors.js'
import { sha256Stream, textOf } from '../../platform/system.js'
import type { BlobSource, Progress } from './api.js'
import type { Version } from './keys.js'
import { INLINE_SHARE, UPLOAD_LEASE_MS, UPLOAD_RENEW_MS } from './limits.js'
import { PartWindow } from './part-window.js'
import { type BlobRecord, encodeRecord } from './record.js'
import { type AnyTransaction, type Shelf, STATE } from './shelf.js'
import { partsOf } from './source.js'

export class Upload {
  readonly #shelf: Shelf
  readonly #version: Version
  /** Without the signal: a request that is left to end tells whether it was applied. */
  readonly #call: CallOptions
  readonly #inFlight = new Set<Promise<void>>()
  /** Aborted with the first error, which also ends a wait for the source. */
  readonly #failure = new AbortController()
  /** When the lease was last asked for with success. Undefined for a blob without parts. */
  #leasedAt: Moment | undefined
  #stopRenewing = (): void => {}
  #count = 0
  #mayHaveStragglers = false
  #mayBePublished = false

  constructor(shelf: Shelf, key: string, { timeout }: CallOptions) {
    this.#shelf = shelf
    this.#version = { key, id: randomId(shelf.runtime.random) }
    this.#call = { timeout }
  }

  /** Stores the parts. Follow it with `publish` and `end`, or with `discard`. */
  async send(
    source: BlobSource,
    type: string,
    { signal, onProgress }: CallOptions & Progress
  ): Promise<BlobRecord> {
    signal?.throwIfAborted()
    const failed = this.#failure.signal
    const unlisten = signal && onAbort(signal, () => this.#failure.abort(signal.reason))
    const window = new PartWindow(this.#shelf.runtime)
    const { partSize } = this.#shelf
    const hash = sha256Stream()
    let content: Uint8Array | undefined
    let size = 0
    let stored = 0
    try {
      for await (const part of partsOf(source, partSize, failed)) {
        hash.update(part)
        size += part.length
        if (size <= partSize * INLINE_SHARE) content = part
        if (size <= partSize * INLINE_SHARE || part.length === 0) continue
        await this.#awaitRoom(window.size)
        await this.#holdLease()
        failed.throwIfAborted()
        const { length } = part
        const report = (): void => {
          stored += length
          onProgress?.(stored)
        }
        const key = this.#shelf.keys.part(this.#version, this.#count++)
        // put() copies the part before it returns.
        this.#track(window.timed(this.#shelf.contents.put(key, part, this.#call)).then(report))
      }
      await this.#awaitRoom(1)
    } catch (error) {
      if (!hasCode(error, 'OUTCOME_UNKNOWN')) throw error
      // Whatever became of that part, no record will name it.
      const message = 'The mesh did not answer in time, and the blob was not stored. Send it again.'
      throw new RangemeshError('UNAVAILABLE', message, { cause: error })
    } finally {
      unlisten?.()
    }
    if (content !== undefined) onProgress?.(size)
    const { key, id } = this.#version
    const info = { key, size, type, sha256: textOf(hash.digest(), 'hex') }
    return content === undefined ? { ...info, id, partSize } : { ...info, content }
  }

  #track(request: Promise<void>): void {
    const ended = request
      .catch((error: unknown) => {
        this.#mayHaveStragglers ||= hasCode(error, 'OUTCOME_UNKNOWN')
        this.#failure.abort(error)
      })
      .finally(() => this.#inFlight.delete(ended))
    this.#inFlight.add(ended)
  }

  async #awaitRoom(size: number): Promise<void> {
    const { signal } = this.#failure
    while (this.#inFlight.size >= size) await abortable(signal, () => Promise.race(this.#inFlight))
    signal.throwIfAborted()
  }

  /** A part is sent only under a fresh lease, so none arrives long after its note was closed. */
  async #holdLease(): Promise<void> {
    const { clock, life } = this.#shelf.runtime
    if (this.#leasedAt !== undefined) {
      if (msSince(clock, this.#leasedAt) > UPLOAD_LEASE_MS) await this.#renew()
      return
    }
    const { keys, notes } = this.#shelf
    this.#leasedAt = momentOf(clock)
    await notes.transaction(tx => {
      tx.put(keys.note(this.#version), STATE.open)
      tx.put(keys.lease(this.#version), '', { ttl: UPLOAD_LEASE_MS })
    }, this.#call)
    // One that fails is made up for by the next, or before the next part.
    this.#stopRenewing = life.every(UPLOAD_RENEW_MS, () => this.#renew().catch(() => {}))
  }

  /** A lease that has run out is taken again, unless a sweeper has been first. */
  async #renew(): Promise<void> {
    const askedAt = momentOf(this.#shelf.runtime.clock)
    await this.#shelf.notes.transaction(async tx => {
      await this.#checkOpen(tx)
      tx.put(this.#shelf.keys.lease(this.#version), '', { ttl: UPLOAD_LEASE_MS })
    }, this.#call)
    this.#leasedAt = askedAt
  }

  async #checkOpen(tx: AnyTransaction): Promise<void> {
    const state = await this.#shelf.notesIn(tx).get(this.#shelf.keys.note(this.#version))
    if (state === STATE.open) return
    throw new RangemeshError(
      'UNAVAILABLE',
      `The mesh heard nothing of this upload for ${UPLOAD_LEASE_MS / 1000} s, and its parts were removed. Nothing was stored; send the blob again.`
    )
  }

  /** Makes the blob appear when `tx` commits. */
  async publish(tx: AnyTransaction, record: BlobRecord, ttl?: number): Promise<void> {
    const { keys } = this.#shelf
    const notes = this.#shelf.notesIn(tx)
    if (record.id !== undefined) {
      await this.#checkOpen(tx)
      this.#mayBePublished = true
      if (ttl === undefined) {
        notes.delete(keys.note(this.#version))
        notes.delete(keys.lease(this.#version))
      } else {
        notes.put(keys.note(this.#version), STATE.expiring)
        notes.put(keys.lease(this.#version), '', { ttl })
      }
    }
    this.#shelf.contentsIn(tx).put(keys.record(record.key), encodeRecord(record), { ttl })
  }

  /** Makes `send` fail. */
  callOff(): void {
    this.#failure.abort()
  }

  end(): void {
    this.#stopRenewing()
  }

  /** Removes the parts, unless a commit whose outcome was unknown has published them. */
  async discard(): Promise<void> {
    this.end()
    if (this.#leasedAt === undefined) return
    await Promise.all(this.#inFlight)
    const { keys, notes } = this.#shelf
    const [note, lease] = [keys.note(this.#version), keys.lease(this.#version)]
    // This also stops a commit that is still on its way.
    const close = (): Promise<boolean> =>
      notes.compareAndSet(note, STATE.open, STATE.dead, this.#call)
    if (this.#mayBePublished && !(await close())) return
    await this.#shelf.clearParts({ ...this.#version, count: this.#count }, this.#call)
    if (this.#mayHaveStragglers) return
    await notes.transaction(tx => [note, lease].forEach(key => tx.delete(key)), this.#call)
  }
}
