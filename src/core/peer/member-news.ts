import { changedMembers, goneMembers } from '../../model/layout/concerned.js'
import { formerOf, type Layout, type Member, memberOf } from '../../model/layout/layout.js'

function newsOf(member: Member, old: Member | undefined): string | undefined {
  if (old === undefined) return 'joined'
  if (old.stage !== 'leaving' && member.stage === 'leaving') return 'is leaving'
  if (member.slow !== undefined && old.slow === undefined) {
    return `is set aside: its ${member.slow} is slow`
  }
  if (old.slow !== undefined && member.health === 'up') return 'keeps pace again'
  if (old.health === member.health) return old.slow === member.slow ? undefined : 'is down'
  if (member.slow !== undefined) return 'stayed slow; its copies are rebuilt elsewhere'
  return {
    up: 'is back',
    down: 'is down',
    lost: 'stayed down; its copies are rebuilt elsewhere',
    forgotten: 'was forgotten'
  }[member.health]
}

/** What happened to the members between two layouts, a line each; to `self`, only if slow. */
export function memberNews(before: Layout, after: Layout, self: string): string[] {
  const lines = changedMembers(before, after)
    .filter(({ id, slow }) => id !== self || slow !== memberOf(before, id)?.slow)
    .flatMap(member => {
      const news = newsOf(member, memberOf(before, member.id))
      return news === undefined ? [] : `${member.name} ${news}.`
    })
  const gone = goneMembers(before, after).filter(
    ({ id, health }) => health !== 'forgotten' && id !== self
  )
  const fateOf = ({ id }: Member): string => {
    if (after.forgotten.includes(id)) return 'was forgotten'
    return formerOf(after, id)?.how === 'left'
      ? 'left'
      : 'was dropped, and joins again if it returns'
  }
  return [...lines, ...gone.map(member => `${member.name} ${fateOf(member)}.`)]
}
