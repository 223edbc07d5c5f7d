import * as v from 'valibot'
import type { CallOptions, Snapshot, SnapshotSpace, SpaceOptions } from '../../../api.js'
import { disposable } from '../../../built-ins.js'
import { invalid } from '../../../errors.js'
import { DEFAULT_TIMEOUT_MS } from '../../../limits.js'
import { type Codec, PLAIN_CODEC } from '../../../model/keys/codec.js'
import { kindOf } from '../../../model/keys/encodings.js'
import { Semaphore } from '../../runtime/semaphore.js'
import { abortable } from '../abort.js'
import { checkBounds } from '../arguments.js'
import type { Client } from '../client.js'
import { codecFor } from '../origin.js'
import { createReader } from '../reader.js'
import { SnapshotSource } from './source.js'
import { TakenShape, takeSnapshot } from './take.js'

const sources = new WeakMap<Snapshot, SnapshotSource>()

export function sourceOf(snapshot: Snapshot): SnapshotSource {
  const source = sources.get(snapshot)
  if (source !== undefined) return source
  throw invalid(
    `Expected a snapshot, not ${kindOf(snapshot)}. Get one from snapshot(), and await it.`
  )
}

/** Checks the option `snapshot` of a query. */
export function snapshotOption(options?: { snapshot?: Snapshot }): Snapshot | undefined {
  if (options?.snapshot !== undefined) sourceOf(options.snapshot)
  return options?.snapshot
}

/** Text with which a peer can read the snapshot for its caller. */
export function lendSnapshot(snapshot: Snapshot): string {
  return JSON.stringify(sourceOf(snapshot).taken)
}

function createSnapshot(
  client: Client,
  source: SnapshotSource,
  close: Snapshot['close']
): Snapshot {
  const space = (space: unknown, options?: SpaceOptions): unknown =>
    createSpace(source, codecFor(client, space, options))
  const snapshot = disposable<Snapshot>('close', {
    ...createSpace(source, PLAIN_CODEC),
    space: space as Snapshot['space'],
    close
  })
  sources.set(snapshot, source)
  return snapshot
}

function createSpace<K, V>(source: SnapshotSource, codec: Codec<K, V>): SnapshotSpace<K, V> {
  return {
    ...createReader(source, codec),
    async count(bounds, given) {
      const options = checkBounds('bounds', bounds, given)
      return abortable(options.signal, () => source.count(codec.range(options), options))
    }
  }
}

/** The open snapshots of one handle. */
export class Snapshots {
  readonly #client: Client
  readonly #open = new Set<SnapshotSource>()
  /** One is taken at a time, so that writers get on in between. */
  readonly #turns: Semaphore

  constructor(client: Client) {
    this.#client = client
    this.#turns = new Semaphore(client.life, 1)
  }

  async take(options: CallOptions): Promise<Snapshot> {
    const source = await this.#takeInTurn(options)
    const snapshot = createSnapshot(this.#client, source, () => {
      this.#open.delete(source)
      return source.close()
    })
    source.keepRenewing()
    this.#open.add(source)
    // Its caller has been told of the abort, and cannot close it.
    if (options.signal?.aborted === true) await snapshot.close()
    return snapshot
  }

  /** Its lender renews and closes it. */
  borrow(loan: string): Snapshot {
    const taken = v.safeParse(v.pipe(v.string(), v.parseJson(), TakenShape), loan, {
      abortEarly: true
    })
    if (!taken.success) throw invalid('A query names a snapshot that cannot be read.')
    const source = new SnapshotSource(this.#client, taken.output)
    return createSnapshot(this.#client, source, () => Promise.resolve())
  }

  /** The client's `drain` waits for this. */
  closeAll(): void {
    for (const source of this.#open) void source.close()
    this.#open.clear()
  }

  async #takeInTurn(options: CallOptions): Promise<SnapshotSource> {
    const client = this.#client
    const { clock } = client.environment
    const deadline = clock.now() + (options.timeout ?? DEFAULT_TIMEOUT_MS)
    // Without a turn there is no time left, and the attempt says so.
    const hasTurn = await this.#turns.acquire(1, deadline - clock.now())
    try {
      const timeout = hasTurn ? deadline - clock.now() : 0
      return new SnapshotSource(client, await takeSnapshot(client, { ...options, timeout }))
    } finally {
      if (hasTurn) this.#turns.release(1)
    }
  }
}
