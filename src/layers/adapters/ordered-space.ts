import type {
  Bounds,
  CallOptions,
  Entry,
  Mesh,
  Reader,
  ScanOptions,
  Space,
  Write
} from '../../api.js'
import { isUint8Array } from '../../built-ins.js'
import { abortable } from '../../core/client/layer-host.js'
import { MAX_VALUE_BYTES } from '../../limits.js'
import { type Bytes, fromArray, toArray } from '../../model/keys/bytes.js'
import { RAW_CODEC } from '../../model/keys/codec.js'
import { EVERYTHING, type Range } from '../../model/keys/range.js'
import { openSpace } from '../open-space.js'
import { CallOrder, type Claim, type KeyClaim, Slot } from './call-order.js'
import { groups } from './groups.js'

const ENCODINGS = { keys: 'bytes', values: 'bytes' } as const

export type ByteWrite = Write<Uint8Array, Uint8Array>
export type ByteEntry = Entry<Uint8Array, Uint8Array>

/** The space as it was at one moment. */
export interface Frozen {
  reader: Reader<Uint8Array, Uint8Array>
  close: () => Promise<void>
}

/** A put or delete that has not been sent. A later one of the same key may take its place. */
interface Unsent {
  write: ByteWrite
  slot: Slot
  written?: Promise<void>
}

/**
 * A space of bytes, in which calls that touch the same key take effect in the order in which they
 * were made. Since a call may have to wait, it copies what it is given: callers reuse buffers.
 */
export class OrderedSpace {
  readonly #handle: Mesh
  readonly #name: string
  readonly #space: Space<Uint8Array, Uint8Array>
  readonly #order = new CallOrder()
  readonly #unsent = new Map<Bytes, Unsent>()

  constructor(handle: Mesh, name: string) {
    this.#space = openSpace(handle, name, ENCODINGS)
    this.#handle = handle
    this.#name = name
  }

  get(key: Uint8Array, options?: CallOptions): Promise<Uint8Array | undefined> {
    const copy = copyOf(key)
    return this.#run(claimOf('read', [copy]), options, () => this.#space.get(copy, options))
  }

  getMany(keys: Uint8Array[], options?: CallOptions): Promise<Array<Uint8Array | undefined>> {
    const copies = keys.map(copyOf)
    return this.#run(claimOf('read', copies), options, () => this.#space.getMany(copies, options))
  }

  /** Many writes of one key cost two requests, and not a round trip each. */
  write(given: ByteWrite, options?: CallOptions): Promise<void> {
    const write = copyOfWrite(given)
    const claim = claimOf('write', [write.key])
    if (!canShareOutcome(write, options)) {
      return this.#run(claim, options, () => this.#send(write, options))
    }
    const key = claim.keyAt(0)
    const previous = this.#unsent.get(key)
    if (previous?.written !== undefined && this.#order.isLast(previous.slot)) {
      previous.write = write
      return previous.written
    }
    const unsent: Unsent = { write, slot: new Slot() }
    this.#unsent.set(key, unsent)
    unsent.written = this.#order.run(
      claim,
      () => {
        if (this.#unsent.get(key) === unsent) this.#unsent.delete(key)
        return this.#send(unsent.write)
      },
      unsent.slot
    )
    return unsent.written
  }

  batch(given: ByteWrite[], options?: CallOptions): Promise<void> {
    const writes = given.map(copyOfWrite)
    const claim = claimOf(
      'write',
      writes.map(({ key }) => key)
    )
    return this.#run(claim, options, () => this.#space.batch(writes, options))
  }

  load(given: ByteEntry[], options?: CallOptions): Promise<number> {
    const entries = given.map(({ key, value }) => ({ key: copyOf(key), value: copyOf(value) }))
    const claim = claimOf(
      'write',
      entries.map(({ key }) => key)
    )
    return this.#run(claim, options, () => this.#space.load(entries, options))
  }

  /**
   * With a `limit`, deletes only so many keys, from the end that `reverse` says. With `among`, only
   * those that it has.
   */
  clear(
    { limit, reverse, ...bounds }: ScanOptions<Uint8Array>,
    among?: Promise<Frozen>
  ): Promise<void> {
    const range = RAW_CODEC.range(bounds)
    return this.#order.run({ type: 'clear', range }, async () => {
      const reader = (await among)?.reader ?? this.#space
      const isWhole = limit === undefined && among === undefined
      if (isWhole) return await this.#space.clear(boundsOf(range))
      const found = reader.scan({ ...boundsOf(range), limit, reverse })
      for await (const keys of groups(found, ({ key }) => key)) {
        await this.#space.batch(keys.map(key => ({ type: 'delete', key })))
      }
    })
  }

  /** Sees every write that was made before its first read. */
  async *scan(options: ScanOptions<Uint8Array> & CallOptions): AsyncGenerator<ByteEntry> {
    await this.#run({ type: 'scan', range: RAW_CODEC.range(options) }, options, async () => {})
    yield* this.#space.scan(options)
  }

  /** It shows every write that was made before, and none after: it is ordered as a clear. */
  freeze(): Promise<Frozen> {
    return this.#order.run({ type: 'clear', range: EVERYTHING }, async () => {
      const snapshot = await this.#handle.snapshot()
      const reader = snapshot.space(this.#name, ENCODINGS)
      return { reader, close: snapshot.close }
    })
  }

  idle(): Promise<void> {
    return this.#order.idle()
  }

  /** An aborted call keeps its place, since later ones count on it to outlast the earlier ones. */
  #run<T>(claim: Claim, options: CallOptions | undefined, start: () => Promise<T>): Promise<T> {
    return abortable(options?.signal, () => this.#order.run(claim, start))
  }

  #send(write: ByteWrite, options?: CallOptions): Promise<void> {
    if (write.type === 'put') return this.#space.put(write.key, write.value, options)
    return this.#space.delete(write.key, options)
  }
}

/** Not if it may fail for a reason of its own. */
function canShareOutcome(write: ByteWrite, options: CallOptions | undefined): boolean {
  if (options?.signal !== undefined || options?.timeout !== undefined) return false
  if (write.type === 'delete') return true
  return isUint8Array(write.value) && write.value.length <= MAX_VALUE_BYTES
}

function claimOf(type: KeyClaim['type'], keys: readonly Uint8Array[]): KeyClaim {
  // What is not bytes is refused when the call starts. Until then it needs some place.
  const keyAt = (at: number): Bytes => (isUint8Array(keys[at]) ? fromArray(keys[at]) : '')
  return { type, count: keys.length, keyAt }
}

function boundsOf({ low, high }: Range): Bounds<Uint8Array> {
  return { gte: toArray(low), lt: high === null ? undefined : toArray(high) }
}

/** What is not bytes stays as it is, for the space to refuse. */
export function copyOf<T>(bytes: T): T | Uint8Array {
  return isUint8Array(bytes) ? new Uint8Array(bytes) : bytes
}

function copyOfWrite(write: ByteWrite): ByteWrite {
  const key = copyOf(write.key)
  if (write.type === 'delete') return { type: 'delete', key }
  return { type: 'put', key, value: copyOf(write.value) }
}
