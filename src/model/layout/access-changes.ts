import * as v from 'valibot'
import { MAX_RETIRED_SECRETS, REQUEST_BYTES } from '../../limits.js'
import { bytesOfMessage } from '../protocol/message-bytes.js'
import { type Access, accessOf, editFields } from './access.js'
import { derived } from './derived.js'
import type { Layout } from './layout.js'
import { Amount, Count, Id, Ids } from './shapes.js'
import { hasMajority } from './voters.js'

export const AccessChangeShapes = [
  /** Its sender saw the grants of these names as they were at the epoch `known`. */
  v.object({
    type: v.literal('editGrants'),
    edits: v.array(v.object(editFields)),
    known: Count,
    now: Amount
  }),
  /** `holders` are members that have the edits up to `floor` on their disks. */
  v.object({ type: v.literal('trimEdits'), floor: Count, holders: Ids }),
  /** Starts a rotation, and gives up any other that is under way. */
  v.object({ type: v.literal('prepareSecret'), next: Id, before: v.nullable(Id), known: Count }),
  /** The commit point of a rotation. `holders` are the members that have `next` on their disks. */
  v.object({ type: v.literal('switchSecret'), old: Id, next: Id, holders: Ids })
] as const
type AccessChange = v.InferOutput<(typeof AccessChangeShapes)[number]>
export type EditChange = Extract<AccessChange, { type: 'editGrants' }>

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
    case 'editGrants': {
      if (isOvertaken(access, change) || bytesOfEdits(access) > REQUEST_BYTES) return undefined
      const edits = change.edits.map(edit => ({ ...edit, stamp: layout.epoch, now: change.now }))
      return { edits: [...access.edits, ...edits] }
    }
    case 'trimEdits': {
      const { floor, holders } = change
      if (floor <= access.floor || !hasMajority(layout.voters, new Set(holders))) return undefined
      return { floor, edits: access.edits.filter(({ stamp }) => stamp > floor) }
    }
    case 'prepareSecret':
      if (access.next !== change.before || access.clearedAt > change.known) return undefined
      return { next: change.next, retired: retire(access, access.next) }
    case 'switchSecret':
      if (access.next !== change.next || !mayLeaveOutRest(layout, change.holders)) return undefined
      // Every limited invite ends too: its key comes from the old secret.
      return {
        edits: [],
        floor: layout.epoch,
        clearedAt: layout.epoch,
        secret: change.next,
        next: null,
        retired: retire(access, change.old)
      }
  }
}

/**
 * Whether any of its names may have been edited since its sender looked. So names stay unique, and
 * a late copy of a request does not bring back rights that have been taken away since.
 */
export function isOvertaken(access: Access, { edits, known }: EditChange): boolean {
  const names = new Set(edits.map(({ name }) => name))
  return access.floor > known || access.edits.some(it => it.stamp > known && names.has(it.name))
}

export const bytesOfEdits = derived(({ edits }: Access) => bytesOfMessage(edits))

function retire({ retired }: Access, id: string | null): string[] {
  return id === null ? retired : [...retired, id].slice(-MAX_RETIRED_SECRETS)
}

/** Whether the mesh can go on with only `holders` knowing its secret. */
export function mayLeaveOutRest({ members, voters }: Layout, holders: readonly string[]): boolean {
  const has = (id: string): boolean => holders.includes(id)
  const haveAllThatAreUp = members.every(({ id, health }) => health !== 'up' || has(id))
  return haveAllThatAreUp && hasMajority(voters, { has })
}
