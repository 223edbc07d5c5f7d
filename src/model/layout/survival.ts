// What a mesh would outlast as it stands: every key still read and written, with nobody's help.
import type { Status } from '../../api.js'
import { holdersOf, type Layout, type Member, memberOf } from './layout.js'
import { fewestHolders } from './placement.js'
import { countZones, isPermanent } from './traits.js'

/** Five voters outlast the loss of two. */
const MOST = 2

type Survival = Pick<Status, 'survives' | 'advice'>
type GroupOf = (member: Member) => string | undefined

const byZone: GroupOf = member => member.zone
const byPeer: GroupOf = member => member.id

/** How many groups of `members` can go, the largest first, with `needed` left. -1 if too few. */
function spareGroups(members: Member[], needed: number, groupOf: GroupOf): number {
  const sizes = new Map<string | undefined, number>()
  for (const group of members.map(groupOf)) sizes.set(group, (sizes.get(group) ?? 0) + 1)
  let [spare, left] = [-1, members.length]
  for (const size of [...sizes.values()].sort((a, b) => b - a)) {
    if (left < needed) break
    spare++
    left -= size
  }
  return spare
}

/** How many groups can go, whichever they are, if just `present` are there now. */
function tolerance(layout: Layout, present: Member[], groupOf: GroupOf): number {
  const isPresent = new Set(present)
  const among = (ids: string[]): Member[] =>
    ids.flatMap(id => memberOf(layout, id) ?? []).filter(member => isPresent.has(member))
  return Math.min(
    spareGroups(present, fewestHolders(layout), groupOf),
    spareGroups(among(layout.voters), Math.floor(layout.voters.length / 2) + 1, groupOf),
    ...layout.spans.map(span => spareGroups(among(holdersOf(span)), 1, groupOf))
  )
}

const anyOf = (count: number, what: string): string =>
  count === 1 ? `any one ${what}` : `any two ${what}s`
const more = (count: number, what: string): string =>
  `${count} more ${what}${count === 1 ? '' : 's'}`

/** `present` are the members that are up. */
export function survivalOf(layout: Layout, present: Member[]): Survival {
  const permanent = present.filter(isPermanent)
  const isMixed = permanent.length < present.length && layout.members.some(isPermanent)
  const needsNoTransient = isMixed && tolerance(layout, permanent, byPeer) >= 0
  const relied = needsNoTransient ? permanent : present
  const [zones, peers] = [byZone, byPeer].map(groupOf => tolerance(layout, relied, groupOf))
  const losses = [
    ...(zones > 0 ? [anyOf(zones, 'zone')] : []),
    ...(peers > Math.max(0, zones) ? [anyOf(peers, 'peer')] : [])
  ].join(', or ')
  if (needsNoTransient) {
    const besides = losses === '' ? '' : `, and besides them ${losses}`
    const survives = `every transient peer at once${besides}`
    return { survives, advice: adviceOn(layout, permanent, zones + 1, 'permanent peers') }
  }
  const survives = losses === '' ? 'no peer' : losses
  if (!isMixed) return { survives, advice: adviceOn(layout, present, Math.max(1, zones + 1)) }
  const lacking = fewestHolders(layout) - permanent.length
  const lower = permanent.length > 0 ? `, or minHolders ${permanent.length}` : ''
  const needs = lacking > 0 ? more(lacking, 'permanent peer') + lower : IN_PLACE
  return { survives, advice: `To outlast its transient peers, it needs ${needs}.` }
}

const IN_PLACE = 'its copies and voters in their places'

/** What the mesh lacks to outlast the loss of so many `zones`. */
function adviceOn(layout: Layout, members: Member[], zones: number, who = 'peers'): string | null {
  if (zones > MOST) return null
  const lacking = 2 * zones + 1 - countZones(members)
  const { replicas } = layout.settings
  const needs = [
    ...(lacking > 0 ? [`${who} in ${more(lacking, 'zone')}`] : []),
    ...(replicas <= zones ? [`replicas ${zones + 1}`] : [])
  ]
  if (needs.length === 0) {
    const isShort = spareGroups(members, fewestHolders(layout), byZone) < zones
    needs.push(isShort ? `more ${who}, or a lower minHolders` : IN_PLACE)
  }
  const loss = zones === 1 ? 'a whole zone' : 'two zones'
  return `To outlast ${loss}, it needs ${needs.join(', and ')}.`
}
