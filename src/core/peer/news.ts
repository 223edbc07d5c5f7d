import { type Layout, type Member, memberOf } from '../../model/layout/layout.js'

function newsOf(member: Member, old: Member | undefined): string | undefined {
  if (old === undefined) return 'joined'
  if (old.stage !== 'leaving' && member.stage === 'leaving') return 'is leaving'
  if (old.health === member.health) return undefined
  return {
    up: 'is back',
    down: 'is down',
    lost: 'stayed down; its copies are rebuilt elsewhere',
    forgotten: 'was forgotten'
  }[member.health]
}

/** What happened to the other members between two layouts, a line each. */
export function memberNews(before: Layout, after: Layout, self: string): string[] {
  const lines = after.members
    .filter(member => member.id !== self)
    .flatMap(member => {
      const news = newsOf(member, memberOf(before, member.id))
      return news === undefined ? [] : `${member.name} ${news}.`
    })
  const gone = before.members.filter(
    member => member.health !== 'forgotten' && memberOf(after, member.id) === undefined
  )
  const fateOf = ({ id }: Member): string =>
    after.forgotten.includes(id) ? 'was forgotten' : 'left'
  return [...lines, ...gone.map(member => `${member.name} ${fateOf(member)}.`)]
}
