import { holdersOf, type Layout } from './layout.js'
import { isPlaced } from './placement.js'

/** The first invariant that `layout` breaks. A change that would break one is not applied. */
export function flawOf(layout: Layout): string | undefined {
  const position = new Map(layout.members.map((member, i) => [member.id, i]))
  const areMembers = (ids: string[]): boolean =>
    ids.every((id, at) => position.has(id) && ids.indexOf(id) === at)
  if (position.size !== layout.members.length) return 'member ids are unique'
  if (new Set(layout.members.map(member => member.name)).size !== layout.members.length) {
    return 'names are unique'
  }
  if (![1, 3, 5].includes(layout.voters.length) || !areMembers(layout.voters)) {
    return 'the voters are 1, 3 or 5 members'
  }
  let low: string | null = ''
  let lastHome = 0
  for (const span of layout.spans) {
    if (span.low !== low || (span.high !== null && span.high <= span.low)) {
      return 'each span starts where the one before it ends'
    }
    if (!areMembers([...holdersOf(span), ...span.away])) return 'holders are distinct members'
    if (span.version > layout.epoch) return 'no version is above the epoch'
    const home = position.get(span.home) ?? -1
    if (home < lastHome || !isPlaced(layout.members[home])) {
      return 'ranges follow the order of the placed members'
    }
    low = span.high
    lastHome = home
  }
  return low === null ? undefined : 'the spans cover every key'
}
