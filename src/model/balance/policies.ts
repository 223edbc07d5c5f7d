import type { Settings } from '../../api.js'
import { Draft } from './draft.js'
import { levels } from './levels.js'
import { type Goal, isBalanced, sum } from './loads.js'
import type { Move } from './moves.js'
import { shiftOnly, thrifty } from './thrifty.js'

/** Its draft ends within the bound, and needs no moves if the policy is content with `loads`. */
export type Policy = (loads: readonly number[], goal: Goal) => Draft

export const POLICIES: Record<Settings['policy'], Policy> = {
  thrifty,
  levels,
  'shift-only': shiftOnly
}

/** The moves of a policy, for loads of entries that are as large as `grain` and cannot be split. */
export function movesOfWholeEntries(
  policy: Policy,
  loads: readonly number[],
  goal: Goal,
  grain: number
): Move[] {
  if (isBalanced(loads, goal)) return []
  const draft = new Draft(loads, goal)
  // A cut may miss by half an entry, so aim far enough inside the bound to land in it.
  const epsilon = goal.epsilon - (2 * (2 + goal.epsilon) * grain * sum(draft.weights)) / sum(loads)
  if (epsilon < goal.epsilon / 2) return draft.spread().settle()
  return policy(loads, { ...goal, epsilon, slack: 0 }).settle()
}
