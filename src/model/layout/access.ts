// The part of the layout that says who may call: which secret is the mesh's, and the latest edits
// of the grants. It names secrets by their ids, and holds none. Each member keeps all the grants in
// a table of its own (`access/grant-table.ts`), so that the layout stays small.
import * as v from 'valibot'
import { Amount, Count, Id, Ids } from './shapes.js'

const LevelShape = v.picklist(['read', 'write'])
export type Level = v.InferOutput<typeof LevelShape>

const StoredRuleShape = v.object({
  of: v.picklist(['space', 'blobs', 'facts', 'tables']),
  /** Null for the plain space, and for tables. */
  name: v.nullable(v.string()),
  access: LevelShape,
  /** Each part is bytes. A tuple has a part for each element, and null for any. */
  prefix: v.optional(
    v.object({
      keys: v.picklist(['utf8', 'bytes', 'tuple']),
      parts: v.array(v.nullable(v.string()))
    })
  )
})
export type StoredRule = v.InferOutput<typeof StoredRuleShape>

const Key = v.pipe(v.string(), v.regex(/^[\w-]{43}$/))
/**
 * What the bearers of an invite expect of the mesh that made it, in base64url: its id, the key of
 * the grant, and the seed of the key that it signs with. None of it opens that mesh as a member.
 */
const OriginShape = v.object({
  meshId: v.pipe(v.string(), v.regex(/^[\w-]{22}$/)),
  key: Key,
  signer: Key
})
export type Origin = v.InferOutput<typeof OriginShape>

/** What a limited invite allows, as plain JSON. */
export const GrantShape = v.object({
  /** Random, so that a name can be used again without its old invite coming back to life. */
  id: Id,
  name: v.string(),
  /** With `rules`, the most that any of them allows. */
  access: LevelShape,
  /** Null for all spaces. A null in the list is the plain space. */
  spaces: v.nullable(v.array(v.nullable(v.string()))),
  tables: v.boolean(),
  facts: v.array(v.string()),
  /** In place of the three above, which then cover nothing. */
  rules: v.optional(v.array(StoredRuleShape)),
  /** By the wall clock. */
  expiresAt: v.nullable(Amount),
  /** Null if no limit was chosen. Grants from before there were quotas have none either. */
  bytesPerHour: v.optional(v.nullable(Amount)),
  /** Another after each edit, by which a guest can tell that its rights have changed. */
  revision: v.optional(Count),
  /** Of one that came with a restore. No guest is shown it. */
  origin: v.optional(OriginShape)
})
export type Grant = v.InferOutput<typeof GrantShape>

/** From now on `name` stands for `grant`, or for none. */
export const editFields = { name: v.string(), grant: v.nullable(GrantShape) }
/** `stamp` is the epoch that decided it. Grants that had expired by `now` may go with it. */
const EditShape = v.object({ ...editFields, stamp: Count, now: Amount })
export type Edit = v.InferOutput<typeof EditShape>

const secretFields = {
  /** Null while the mesh has the secret that it was founded with. */
  secret: v.nullable(Id),
  /** The secret that a rotation is handing round. Members accept it, but it is in no invite yet. */
  next: v.nullable(Id),
  /** The latest that were replaced, or whose rotation was given up; the oldest first. */
  retired: Ids,
  /** The epoch at which anything in `Access` last changed. */
  stamp: Count
}

const PresentShape = v.object({
  ...secretFields,
  /** All the edits after the epoch `floor`, in order. Most voters have stored the earlier ones. */
  edits: v.array(EditShape),
  floor: Count,
  /** Every grant up to this epoch has ended. */
  clearedAt: Count
})
export type Access = v.InferOutput<typeof PresentShape>

/** Up to format 2, a layout has every grant. That reads as: end them all, and then add these. */
const WholeShape = v.pipe(
  v.object({ ...secretFields, grants: v.array(GrantShape) }),
  v.transform(({ grants, ...secrets }): Access => {
    const { stamp } = secrets
    const edits = grants.map(grant => ({ name: grant.name, grant, stamp, now: 0 }))
    return { ...secrets, edits, floor: stamp - 1, clearedAt: stamp - 1 }
  })
)

export const AccessShape = v.union([PresentShape, WholeShape])

const AS_FOUNDED: Access = {
  edits: [],
  floor: 0,
  clearedAt: 0,
  secret: null,
  next: null,
  retired: [],
  stamp: 0
}

export function accessOf({ access }: { access?: Access }): Access {
  return access ?? AS_FOUNDED
}

export function isExpired({ expiresAt }: Grant, wallMs: number): boolean {
  return expiresAt !== null && expiresAt <= wallMs
}
