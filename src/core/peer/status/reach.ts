// What a status says of how the members reach each other.
import type { Survey } from '../../../model/balance/survey.js'
import { holdersOf, nameOf } from '../../../model/layout/layout.js'
import { wantedHolders } from '../../../model/layout/placement.js'

/** More relayed members than this are counted, not named. */
const FEW = 8

export function relaysOf({ loads }: Survey, id: string): string[] {
  return loads.get(id)?.reach?.relays ?? []
}

export function relayedMembers(survey: Survey): string[] {
  const { layout } = survey
  const relayed = layout.members.filter(({ id }) => relaysOf(survey, id).length > 0)
  if (relayed.length > FEW) return [`${relayed.length} peers are relayed by others`]
  return relayed.map(({ id, name }) => {
    const relays = relaysOf(survey, id).map(relay => nameOf(layout, relay))
    return `${name} is relayed by ${relays.sort().join(' and ')}`
  })
}

/** Members that both answer, and that hold a span together or should. */
export function partedHolders({ layout, loads }: Survey): string[] {
  const pairs = new Set<string>()
  for (const span of layout.spans) {
    const holders = [...holdersOf(span), ...wantedHolders(layout, span.home)]
    const present = holders.filter(id => loads.has(id))
    for (const id of present) {
      const missed = loads.get(id)?.reach?.unreachable ?? []
      for (const other of present.filter(other => missed.includes(other))) {
        pairs.add([nameOf(layout, id), nameOf(layout, other)].sort().join(' and '))
      }
    }
  }
  return [...pairs].map(pair => `${pair} cannot reach each other, directly or through a member`)
}
