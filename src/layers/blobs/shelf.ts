import type { CallOptions, Mesh, Reader, Snapshot, Space, Transaction } from '../../api.js'
import { type Runtime, runtimeOf, snapshotOption } from '../../core/client/layer-host.js'
import { hasCode } from '../../errors.js'
import type { Bytes } from '../../model/keys/bytes.js'
import { ofLayer } from '../../model/keys/codec.js'
import { openSpace } from '../open-space.js'
import type { BlobsOptions } from './api.js'
import { Keys, type Version } from './keys.js'
import { PART_BYTES, TIDY_WAIT_MS } from './limits.js'
import { type BlobRecord, decodeRecord, partSizeOf } from './record.js'

/** What a note says of its parts. */
export const STATE = {
  /** A writer is sending them, and may yet name them in a record. Only in this state may it. */
  open: 'open',
  /** Their writer fell silent. Some may still be on their way. */
  abandoned: 'abandoned',
  /** The record that names them has a ttl, and their lease has the same. */
  expiring: 'expiring',
  dead: 'dead'
}

export type BytesReader = Reader<Uint8Array, Uint8Array>
/** A transaction in any space. */
export type AnyTransaction = Pick<Transaction, 'space'>
/** `count` is the number of its parts, where that is known. */
export type Dead = Version & { count?: number }

const NOTES = ofLayer({ keys: 'bytes', values: 'utf8' })
const CONTENTS = ofLayer({ keys: 'bytes', values: 'bytes' })

/** The keys of some blobs: a store's whole space, or a subfile of a database of facts. */
export class Shelf {
  readonly keys: Keys
  readonly name: string
  /** For new blobs. The simulation's are tiny. */
  readonly partSize: number
  /** Records and parts. */
  readonly contents: Space<Uint8Array, Uint8Array>
  /** The same space without the secret, since notes hold nothing of the user's. */
  readonly notes: Space<Uint8Array, string>
  readonly #handle: Mesh
  readonly #options: typeof CONTENTS & BlobsOptions

  constructor(
    handle: Mesh,
    name: string,
    options: BlobsOptions & { prefix?: Bytes; partSize?: number }
  ) {
    const { prefix = '', partSize = PART_BYTES, ...secrecy } = options
    this.keys = new Keys(prefix)
    this.name = name
    this.partSize = partSize
    this.contents = openSpace(handle, name, { ...CONTENTS, ...secrecy })
    this.notes = handle.space(name, NOTES)
    this.#handle = handle
    // The caller may wipe its own copy.
    const secret = secrecy.secret && [secrecy.secret].flat().map(each => Uint8Array.from(each))
    this.#options = secret === undefined ? CONTENTS : { ...CONTENTS, secret }
  }

  get runtime(): Runtime {
    return runtimeOf(this.#handle)
  }

  contentsIn(tx: AnyTransaction): Transaction<Uint8Array, Uint8Array> {
    return tx.space(this.name, this.#options)
  }

  notesIn(tx: AnyTransaction): Transaction<Uint8Array, string> {
    return tx.space(this.name, NOTES)
  }

  reader(snapshot?: Snapshot): BytesReader {
    return snapshotOption({ snapshot })?.space(this.name, this.#options) ?? this.contents
  }

  async record(
    from: BytesReader,
    key: string,
    call?: CallOptions
  ): Promise<BlobRecord | undefined> {
    const stored = await from.get(this.keys.record(key), call)
    return stored && decodeRecord(key, stored)
  }

  /** Deletes the record, and notes its parts. Once `tx` has committed, `collect` those. */
  async remove(tx: AnyTransaction, key: string): Promise<Dead[]> {
    const notes = this.notesIn(tx)
    let dead: Dead[]
    try {
      const old = await this.record(this.contentsIn(tx), key)
      if (old === undefined) return []
      const count = Math.ceil(old.size / partSizeOf(old))
      dead = old.id === undefined ? [] : [{ key, id: old.id, count }]
    } catch (error) {
      if (!hasCode(error, 'UNREADABLE')) throw error
      dead = await this.#finishedVersions(tx, key)
    }
    notes.delete(this.keys.record(key))
    for (const version of dead) {
      notes.put(this.keys.note(version), STATE.dead)
      notes.delete(this.keys.lease(version))
    }
    return dead
  }

  /** Found by their parts, so that a blob whose secret is lost can still be removed. */
  async #finishedVersions(tx: AnyTransaction, key: string): Promise<Version[]> {
    const finished: Version[] = []
    for (let last: Version | undefined; ;) {
      const next = { ...this.keys.versionsAfter(key, last?.id), limit: 1 }
      const parts = await tx.space(this.name, CONTENTS).scan(next).toArray()
      if (parts.length === 0) return finished
      last = this.keys.versionAt(parts[0].key)
      const state = await this.notesIn(tx).get(this.keys.note(last))
      if (state === undefined || state === STATE.expiring) finished.push(last)
    }
  }

  async clearParts(version: Dead, call: CallOptions): Promise<void> {
    const ranges = this.keys.parts(version, version.count)
    await Promise.all(ranges.map(range => this.notes.clear(range, call)))
  }

  /** The note goes last, so that whoever comes next can finish this. */
  async collect(version: Dead, call: CallOptions): Promise<void> {
    await this.clearParts(version, call)
    await this.notes.delete(this.keys.note(version), call)
  }

  /** Waits a little for work that no caller depends on. If it fails, a later sweep does it. */
  async tidy(work: Promise<unknown>): Promise<void> {
    let cancel = (): void => {}
    const waited = new Promise<void>(resolve => {
      cancel = this.runtime.life.after(TIDY_WAIT_MS, resolve)
    })
    await Promise.race([work.catch(() => {}), waited])
    cancel()
  }
}
