import type { Settings } from '../../api.js'
import type { Draft } from './draft.js'
import { levels } from './levels.js'
import type { Goal } from './loads.js'
import { shiftOnly, thrifty } from './thrifty.js'

/** Its draft ends within the bound, and needs no moves if the policy is content with `loads`. */
export type Policy = (loads: readonly number[], goal: Goal) => Draft

export const POLICIES: Record<Settings['policy'], Policy> = {
  thrifty,
  levels,
  'shift-only': shiftOnly
}
