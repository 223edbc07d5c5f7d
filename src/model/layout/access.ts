// The part of the layout that says who may call: the grants of the limited invites, and which
// secret is the mesh's. It names secrets by their ids, and holds none.
import * as v from 'valibot'
import { Amount, Count, Id, Ids } from './shapes.js'

/** What a limited invite allows. A grant that is not in the layout allows nothing. */
export const GrantShape = v.object({
  /** Random, so that a name can be used again without its old invite coming back to life. */
  id: Id,
  name: v.string(),
  access: v.picklist(['read', 'write']),
  /** Null for all spaces. A null in the list is the plain space. */
  spaces: v.nullable(v.array(v.nullable(v.string()))),
  tables: v.boolean(),
  facts: v.array(v.string()),
  /** By the wall clock. */
  expiresAt: v.nullable(Amount)
})
export type Grant = v.InferOutput<typeof GrantShape>

export const AccessShape = v.object({
  grants: v.array(GrantShape),
  /** The epoch at which a grant was last taken out. */
  revokedAt: Count,
  /** Null while the mesh has the secret that it was founded with. */
  secret: v.nullable(Id),
  /** The secret that a rotation is handing round. Members accept it, but it is in no invite yet. */
  next: v.nullable(Id),
  /** The latest that were replaced, or whose rotation was given up; the oldest first. */
  retired: Ids,
  /** The epoch at which any of this last changed. */
  stamp: Count
})
export type Access = v.InferOutput<typeof AccessShape>

const AS_FOUNDED: Access = {
  grants: [],
  revokedAt: 0,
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
