import * as v from 'valibot'
import { GRANT_BUCKETS } from '../../limits.js'
import { type Access, type Edit, type Grant, GrantShape, isExpired } from '../layout/access.js'
import { Count } from '../layout/shapes.js'
import { mixBits } from '../mix-bits.js'

/** The grants whose names hash to `index`, as the epoch `stamp` left them. */
export const BucketShape = v.object({ index: Count, stamp: Count, grants: v.array(GrantShape) })
type Bucket = v.InferOutput<typeof BucketShape>

/** Buckets are stored by it, so it must never change. */
function indexOf(name: string): number {
  let hash = 0
  for (let i = 0; i < name.length; i++) hash = mixBits(hash + name.charCodeAt(i))
  return hash % GRANT_BUCKETS
}

/**
 * One member's copy of all the grants. It follows the edits in the layout. One that has missed some
 * takes the buckets that another member has newer, so nothing need remember what was revoked.
 */
export class GrantTable {
  /** It has every edit up to this epoch. */
  through = 0
  /** The buckets that have changed, until whoever stores them clears this. */
  readonly changed = new Set<Bucket['index']>()
  readonly #buckets: Bucket[]
  readonly #byId = new Map<string, Grant>()
  readonly #onReplaced: (id: string) => void
  #clearedAt = 0

  /** `onReplaced` is told of each grant that has been edited or taken out. */
  constructor(onReplaced: (id: string) => void) {
    this.#onReplaced = onReplaced
    this.#buckets = Array.from({ length: GRANT_BUCKETS }, (_, index) => {
      return { index, stamp: 0, grants: [] }
    })
  }

  get buckets(): readonly Bucket[] {
    return this.#buckets
  }

  get size(): number {
    return this.#byId.size
  }

  withId(id: string): Grant | undefined {
    return this.#byId.get(id)
  }

  named(name: string): Grant | undefined {
    return this.#buckets[indexOf(name)].grants.find(grant => grant.name === name)
  }

  /** Takes a bucket, if it is news. */
  take(bucket: Bucket): void {
    const { index, stamp } = bucket
    if (stamp > Math.max(this.#buckets[index].stamp, this.#clearedAt)) this.#set(bucket)
  }

  /** Applies what `access` says, as far as this table has all that came before. */
  follow({ edits, floor, clearedAt }: Access): void {
    if (clearedAt > this.#clearedAt) {
      this.#clearedAt = clearedAt
      for (const { index, stamp, grants } of this.#buckets) {
        if (stamp <= clearedAt && grants.length > 0) this.#set({ index, stamp, grants: [] })
      }
      this.through = Math.max(this.through, clearedAt)
    }
    if (this.through < floor) return
    // Chosen first, since edits of one epoch may share a bucket.
    const news = edits.filter(({ name, stamp }) => stamp > this.#buckets[indexOf(name)].stamp)
    for (const edit of news) this.#apply(edit)
    this.through = Math.max(this.through, edits.at(-1)?.stamp ?? 0)
  }

  /** For when no member has the edits up to `floor`. What it has may have been revoked by then. */
  startOverAt(floor: number): void {
    for (const { index } of this.#buckets) this.take({ index, stamp: floor, grants: [] })
    this.through = Math.max(this.through, floor)
  }

  #apply({ name, grant, stamp, now }: Edit): void {
    const { index, grants } = this.#buckets[indexOf(name)]
    const others = grants.filter(other => other.name !== name && !isExpired(other, now))
    this.#set({ index, stamp, grants: grant === null ? others : [...others, grant] })
  }

  #set(bucket: Bucket): void {
    const before = this.#buckets[bucket.index].grants
    this.#buckets[bucket.index] = bucket
    this.changed.add(bucket.index)
    for (const { id } of before) this.#byId.delete(id)
    for (const grant of bucket.grants) this.#byId.set(grant.id, grant)
    for (const { id, revision } of before) {
      const after = this.#byId.get(id)
      if (after === undefined || after.revision !== revision) this.#onReplaced(id)
    }
  }
}
