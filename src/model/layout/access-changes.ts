import * as v from 'valibot'
import { MAX_GRANTS, MAX_RETIRED_SECRETS } from '../../limits.js'
import { type Access, accessOf, GrantShape, isExpired } from './access.js'
import type { Layout } from './layout.js'
import { Amount, Count, Id, Ids } from './shapes.js'
import { hasMajority } from './voters.js'

export const AccessChangeShapes = [
  /** `known` is the last epoch that its sender had heard of. Grants that ended by `now` go. */
  v.object({ type: v.literal('grant'), grant: GrantShape, known: Count, now: Amount }),
  v.object({ type: v.literal('revoke'), grant: Id }),
  /** Starts a rotation, and gives up any other that is under way. */
  v.object({ type: v.literal('prepareSecret'), next: Id, before: v.nullable(Id), known: Count }),
  /** The commit point of a rotation. `holders` are the members that have `next` on their disks. */
  v.object({ type: v.literal('switchSecret'), old: Id, next: Id, holders: Ids })
] as const
export type AccessChange = v.InferOutput<(typeof AccessChangeShapes)[number]>
type Of<T> = Extract<AccessChange, { type: T }>

const TYPES = new Set<string>(AccessChangeShapes.map(shape => shape.entries.type.literal))

export function isAccessChange(change: { type: string }): change is AccessChange {
  return TYPES.has(change.type)
}

/** `layout` already has the epoch that it is to be decided at. */
export function applyAccessChange(layout: Layout, change: AccessChange): Layout | undefined {
  const access = accessOf(layout)
  const changed = changesOf(layout, access, change)
  return changed && { ...layout, access: { ...access, ...changed, stamp: layout.epoch } }
}

function changesOf(
  layout: Layout,
  access: Access,
  change: AccessChange
): Partial<Access> | undefined {
  switch (change.type) {
    case 'grant':
      return add(access, change)
    case 'revoke': {
      const grants = access.grants.filter(({ id }) => id !== change.grant)
      return grants.length < access.grants.length ? { grants, revokedAt: layout.epoch } : undefined
    }
    case 'prepareSecret':
      if (access.next !== change.before || access.revokedAt > change.known) return undefined
      return { next: change.next, retired: retire(access, access.next) }
    case 'switchSecret':
      if (access.next !== change.next || !mayLeaveOutRest(layout, change.holders)) return undefined
      // Every limited invite ends too: its key comes from the old secret.
      return {
        grants: [],
        revokedAt: layout.epoch,
        secret: change.next,
        next: null,
        retired: retire(access, change.old)
      }
  }
}

function add(access: Access, { grant, known, now }: Of<'grant'>): Partial<Access> | undefined {
  // A late copy of the request must not bring back a grant that has been revoked since.
  if (access.revokedAt > known) return undefined
  const live = access.grants.filter(other => !isExpired(other, now))
  const isTaken = live.some(other => other.name === grant.name)
  return isTaken || live.length >= MAX_GRANTS ? undefined : { grants: [...live, grant] }
}

function retire({ retired }: Access, id: string | null): string[] {
  return id === null ? retired : [...retired, id].slice(-MAX_RETIRED_SECRETS)
}

/** Whether the mesh can go on with only `holders` knowing its secret. */
export function mayLeaveOutRest({ members, voters }: Layout, holders: readonly string[]): boolean {
  const has = (id: string): boolean => holders.includes(id)
  const haveAllThatAreUp = members.every(({ id, health }) => health !== 'up' || has(id))
  return haveAllThatAreUp && hasMajority(voters, { has })
}
