import { isUp, type Layout, type Member, memberOf, sameIds } from './layout.js'

export function hasMajority(
  voters: readonly string[],
  present: { has: (id: string) => boolean }
): boolean {
  return voters.filter(id => present.has(id)).length * 2 > voters.length
}

/** A forgotten member stops for good, so voters of whom most are forgotten would decide nothing. */
export function canDecide(layout: Layout, voters: readonly string[]): boolean {
  const has = (id: string): boolean => (memberOf(layout, id)?.health ?? 'forgotten') !== 'forgotten'
  return hasMajority(voters, { has })
}

function isEligible(member: Member): boolean {
  return member.stage !== 'leaving' && member.health !== 'forgotten'
}

function voterCount(eligible: Member[]): number {
  if (eligible.filter(member => member.health !== 'lost').length >= 5) return 5
  return eligible.length >= 3 ? 3 : 1
}

/**
 * As many voters as the membership calls for, or else as can have a majority that `isPresent`.
 * Those in office come first, then those that have been up longest, which tend to stay.
 */
function choose(layout: Layout, isPresent: (id: string) => boolean): string[] {
  const { voters } = layout
  const eligible = layout.members.filter(isEligible)
  const most = voterCount(eligible)
  const staying = eligible.filter(({ id }) => voters.includes(id) && isPresent(id))
  if (staying.length === most && voters.length === most) return voters
  const rank = ({ id, health }: Member): number => {
    const absence = isPresent(id) ? 0 : 1 + Number(health === 'lost')
    return absence * 10 + (voters.includes(id) ? voters.indexOf(id) : 9)
  }
  const ranked = eligible
    .toSorted((a, b) => rank(a) - rank(b) || (a.since ?? 0) - (b.since ?? 0))
    .map(member => member.id)
  for (let count = most; count > 0; count -= 2) {
    const chosen = ranked.slice(0, count)
    if (hasMajority(chosen, { has: isPresent })) return sameIds(chosen, voters) ? voters : chosen
  }
  return voters
}

/** The voters that the planner works towards: `layout.voters` itself if all is as it should be. */
export function wantedVoters(layout: Layout): string[] {
  return choose(layout, id => isUp(layout, id))
}

/** The voters after a clean stop. They change only if those `present` would be no majority. */
export function votersAmong(layout: Layout, present: readonly string[]): string[] {
  const has = (id: string): boolean => present.includes(id) && isUp(layout, id)
  return hasMajority(layout.voters, { has }) ? layout.voters : choose(layout, has)
}

/** The voters in the order in which they take the planner's role. */
export function plannersOf(layout: Layout): string[] {
  const { voters } = layout
  return [...voters.filter(id => isUp(layout, id)), ...voters.filter(id => !isUp(layout, id))]
}
