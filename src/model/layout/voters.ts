// Which members should vote, and which of the voters plans.
import { derived } from './derived.js'
import { idsOf, isUp, type Layout, type Member, memberOf, sameIds } from './layout.js'
import { addAcrossZones, countZones, isPermanent } from './traits.js'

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

/** Transient members vote only where no other could. */
function candidatesIn({ members, voters }: Layout, isPresent: (id: string) => boolean): Member[] {
  const eligible = members.filter(isEligible)
  const permanent = eligible.filter(isPermanent)
  return permanent.some(({ id }) => isPresent(id) || voters.includes(id)) ? permanent : eligible
}

/**
 * As many voters as the membership calls for, or else as can have a majority that `isPresent`; but
 * fewer, if only those outlast the loss of any zone. Within a zone, those in office come first,
 * then those that have been up longest, which tend to stay.
 */
function choose(layout: Layout, isPresent: (id: string) => boolean): string[] {
  const { voters } = layout
  const candidates = candidatesIn(layout, isPresent)
  const most = voterCount(candidates)
  const office = ({ id }: Member): number =>
    voters.includes(id) ? voters.indexOf(id) : voters.length
  // Those that are present come first, then those in their grace period, then the lost.
  const absence = ({ id, health }: Member): number =>
    isPresent(id) ? 0 : 1 + Number(health === 'lost')
  const ranked = candidates.toSorted(
    (a, b) => office(a) - office(b) || (a.since ?? 0) - (b.since ?? 0)
  )
  const best: Member[] = []
  for (const level of [0, 1, 2]) {
    const some = ranked.filter(member => absence(member) === level)
    addAcrossZones(best, most, () => some, countZones(candidates))
  }
  const sets = [5, 3, 1].filter(count => count <= most).map(count => best.slice(0, count))
  const canDo = (set: Member[], without?: Member): boolean => {
    const isLeft = (member: Member): boolean =>
      isPresent(member.id) && (without === undefined || member.zone !== without.zone)
    return 2 * set.filter(isLeft).length > set.length
  }
  const chosen =
    sets.find(set => set.length > 0 && set.every(member => canDo(set, member))) ??
    sets.find(set => canDo(set))
  return chosen === undefined || sameIds(idsOf(chosen), voters) ? voters : idsOf(chosen)
}

/** The voters that the planner works towards: `layout.voters` itself if all is as it should be. */
export const wantedVoters = derived((layout: Layout) => choose(layout, id => isUp(layout, id)))

/** The voters after a clean stop. Unless `anew`, they stay if those `present` are a majority. */
export function votersAmong(layout: Layout, present: readonly string[], anew: boolean): string[] {
  const has = (id: string): boolean => present.includes(id) && isUp(layout, id)
  return !anew && hasMajority(layout.voters, { has }) ? layout.voters : choose(layout, has)
}

/** The voters in the order in which they take the planner's role. */
export function plannersOf(layout: Layout): string[] {
  const { voters } = layout
  return [...voters.filter(id => isUp(layout, id)), ...voters.filter(id => !isUp(layout, id))]
}
