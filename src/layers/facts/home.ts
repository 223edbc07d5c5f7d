import type { CallOptions, Mesh, Snapshot, Space, Tuple } from '../../api.js'
import { recently, type Runtime, runtimeOf, snapshotOption } from '../../core/client/layer-host.js'
import { ofLayer } from '../../model/keys/codec.js'
import { prefixOf } from '../../model/keys/spaces.js'
import { encodeTuple } from '../../model/keys/tuple.js'
import { Shelf } from '../blobs/shelf.js'
import { openSpace } from '../open-space.js'
import { BLOBS_PREFIX, GUARD_KEYS, guardNear, type KeyReader, spaceName } from './keys.js'
import { hashIn, NO_SCHEMA, type StoredSchema } from './schema.js'

const ENCODINGS = ofLayer({ keys: 'tuple', values: 'bytes' })
const GUARDS = GUARD_KEYS.map(encodeTuple)

/** By handle and space, since programs may open a database anew for each call. */
const lastSeen = new WeakMap<Mesh, Map<string, StoredSchema>>()

/** Where one database is kept. */
export class Home {
  readonly space: Space<Tuple, Uint8Array>
  readonly #handle: Mesh
  readonly #name: string
  readonly #guards: CallOptions
  #shelf: Shelf | undefined

  constructor(handle: Mesh, database: string) {
    this.#name = spaceName(database)
    this.space = openSpace(handle, this.#name, ENCODINGS)
    this.#handle = handle
    const prefix = prefixOf(this.#name)
    this.#guards = recently(GUARDS.map(key => prefix + key))
  }

  get runtime(): Runtime {
    return runtimeOf(this.#handle)
  }

  /** Has the blobs that are values of its facts. */
  get shelf(): Shelf {
    return (this.#shelf ??= new Shelf(this.#handle, this.#name, { prefix: BLOBS_PREFIX }))
  }

  /** As this handle last saw it. Only a guard can tell that it still holds. */
  get schema(): StoredSchema {
    return lastSeen.get(this.#handle)?.get(this.#name) ?? NO_SCHEMA
  }

  set schema(schema: StoredSchema) {
    const all = lastSeen.get(this.#handle) ?? new Map<string, StoredSchema>()
    lastSeen.set(this.#handle, all.set(this.#name, schema))
  }

  /** The hash of the schema, as a read of `tx`. */
  async guard(tx: KeyReader, near: string): Promise<string> {
    return hashIn(await tx.get(guardNear(near), this.#guards))
  }

  reader(snapshot?: Snapshot): KeyReader {
    return snapshotOption({ snapshot })?.space(this.#name, ENCODINGS) ?? this.space
  }
}
