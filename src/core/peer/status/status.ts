import type { PeerStatus, RangeStatus, Status } from '../../../api.js'
import { sum } from '../../../model/balance/loads.js'
import { loadsByWeight } from '../../../model/balance/measure.js'
import type { Unit } from '../../../model/balance/moves.js'
import { plan } from '../../../model/balance/plan.js'
import { remedyFor } from '../../../model/balance/remedy.js'
import {
  loadOf,
  rangeLoads,
  sizeOf,
  type SpanSize,
  type Survey
} from '../../../model/balance/survey.js'
import { type Bytes, fromText } from '../../../model/keys/bytes.js'
import { PLAIN_PREFIX, printable } from '../../../model/keys/spaces.js'
import { tupleText } from '../../../model/keys/tuple-text.js'
import {
  holdersOf,
  isPresent,
  type Member,
  nameOf,
  type Span
} from '../../../model/layout/layout.js'
import {
  fewestHolders,
  isAtHome,
  isAtRest,
  wantedHolders
} from '../../../model/layout/placement.js'
import { survivalOf } from '../../../model/layout/survival.js'
import { isPermanent, weightOf } from '../../../model/layout/traits.js'
import { hasMajority, wantedVoters } from '../../../model/layout/voters.js'
import { PROTOCOL } from '../../../model/protocol/version.js'
import { partedHolders, relayedMembers, relaysOf } from './reach.js'

/** More members than this are counted, not named. */
const FEW = 3

/** A key that would be no plain text is shown as a tuple, if it is one. */
function boundText(key: Bytes): string {
  const start = key.startsWith(PLAIN_PREFIX) ? 1 : key.indexOf('\x00') + 1
  const tuple = /[^ -~]/.test(key.slice(start)) ? tupleText(key.slice(start)) : undefined
  return printable(tuple === undefined ? key : key.slice(0, start) + fromText(tuple))
}

function boundsOf({ low, high }: Span): Pick<RangeStatus, 'low' | 'high'> {
  return { low: low === '' ? null : boundText(low), high: high === null ? null : boundText(high) }
}

function stateOf({ loads }: Survey, member: Member): PeerStatus['state'] {
  if (!loads.has(member.id) || !isPresent(member)) return 'down'
  return member.stage === 'member' ? 'up' : member.stage
}

function imbalanceOf(loads: number[]): number | null {
  if (loads.length === 0 || Math.min(...loads) === 0) return null
  return Math.max(...loads) / Math.min(...loads)
}

function ownedBy(survey: Survey, { id }: Member): SpanSize {
  const sizes = survey.layout.spans.filter(span => span.owner === id).map(it => sizeOf(survey, it))
  const total = (unit: Unit): number => sum(sizes.map(size => size[unit]))
  const busyKeys = sizes.flatMap(size => size.busyKeys)
  return { keys: total('keys'), bytes: total('bytes'), work: total('work'), busyKeys }
}

function peersOf(survey: Survey): PeerStatus[] {
  const { members, settings } = survey.layout
  const owned = members.map(member => ({ ...ownedBy(survey, member), weight: member.weight }))
  const loads = loadsByWeight(owned, settings)
  return members.map((member, at) => peerStatus(survey, member, owned[at], loads[at]))
}

function peerStatus(survey: Survey, member: Member, owned: SpanSize, share: number): PeerStatus {
  const load = survey.loads.get(member.id)
  return {
    id: member.peerId,
    name: member.name,
    version: member.version,
    state: stateOf(survey, member),
    slow: member.slow !== undefined && load !== undefined,
    zone: member.zone ?? '',
    transient: !isPermanent(member),
    weight: weightOf(member),
    voter: survey.layout.voters.includes(member.id),
    keys: owned.keys,
    bytes: owned.bytes,
    work: owned.work,
    load: share,
    stored: load?.stored ?? 0,
    capacity: load?.capacity ?? 0,
    addresses: member.addresses,
    relayed: relaysOf(survey, member.id).length > 0,
    repaired: sum(repairsOf(survey, member).map(({ keys }) => keys))
  }
}

function repairsOf({ loads }: Survey, { id }: Member): Array<{ keys: number; isRecent: boolean }> {
  return [...loads.values()].flatMap(({ repairs = [] }) => repairs.filter(it => it.id === id))
}

function repaired(survey: Survey): string[] {
  return survey.layout.members
    .filter(member => repairsOf(survey, member).some(({ isRecent }) => isRecent))
    .map(({ name }) => `${name} differed from other holders, and was repaired; check its disk`)
}

/** The absent members without which some keys are not served, or nothing can be decided. */
function awaited({ layout, loads }: Survey): string[] {
  const orphans = layout.spans.filter(span => !holdersOf(span).some(id => loads.has(id)))
  const groups = orphans.map(holdersOf)
  if (layout.voters.length === 1 && !loads.has(layout.voters[0])) groups.push(layout.voters)
  const names = groups.map(ids =>
    ids
      .map(id => nameOf(layout, id))
      .sort()
      .join(' or ')
  )
  return [...new Set(names)].map(whom => `waiting for ${whom}, which may have newer data`)
}

function setAside({ layout, loads }: Survey): string[] {
  return layout.members
    .filter(({ id, slow }) => slow !== undefined && loads.has(id))
    .map(({ name, slow }) => `${name} is set aside because its ${slow} is slow`)
}

function longGone({ layout, loads }: Survey): string[] {
  const lost = layout.members.filter(({ id, health }) => health === 'lost' && !loads.has(id))
  if (lost.length > FEW) return [`${lost.length} peers are gone, and no longer waited for`]
  return lost.map(
    ({ name }) =>
      `${name} has been down for longer than the grace period; start it again, or forget it`
  )
}

/** What has to happen before the mesh is settled. */
function unfinished(survey: Survey): string[] {
  const { layout, loads } = survey
  const reasons: string[] = []
  for (const { id, name, health, stage, slow } of layout.members) {
    const isComingBack = health !== 'up' && loads.has(id) && slow === undefined
    if (health === 'forgotten') reasons.push(`${name} is being forgotten`)
    else if (health !== 'lost' && !loads.has(id)) reasons.push(`${name} is down`)
    else if (isComingBack) reasons.push(`${name} is coming back`)
    else if (stage !== 'member') reasons.push(`${name} is ${stage}`)
    for (const doing of loads.get(id)?.doing ?? []) reasons.push(`${name} is ${doing}`)
  }
  const parted = partedHolders(survey)
  reasons.push(...awaited(survey), ...parted)
  if (!hasMajority(layout.voters, loads)) {
    reasons.push('most voters are down, so nothing can move or fail over')
  } else if (wantedVoters(layout) !== layout.voters) {
    reasons.push('the voters are being replaced')
  }
  const short = layout.spans.filter(
    span => holdersOf(span).length < wantedHolders(layout, span.home).length
  ).length
  const ranges = (count: number): string => (count === 1 ? '1 range is' : `${count} ranges are`)
  if (short > 0) {
    reasons.push(`${ranges(short)} short of copies`)
  } else if (!isAtRest(layout)) {
    const misplaced = layout.spans.filter(span => !isAtHome(layout, span)).length
    reasons.push(`${ranges(Math.max(1, misplaced))} being handed over`)
  }
  const stalled = layout.spans.filter(span => holdersOf(span).length < fewestHolders(layout)).length
  const missing = fewestHolders(layout) > 2 ? 'more holders' : 'a second holder'
  if (stalled > 0) reasons.push(`${ranges(stalled)} taking no writes without ${missing}`)
  const closed = layout.spans.filter(span => loadOf(survey, span)?.serving !== true)
  // Every new version closes a span for a moment. It stays closed only if someone is out of reach.
  const canReopen = hasMajority(layout.voters, loads) && parted.length === 0
  const switching = closed.filter(span => canReopen && holdersOf(span).every(id => loads.has(id)))
  const idle = closed.length - switching.length
  if (switching.length > 0) reasons.push(`${ranges(switching.length)} switching to a new layout`)
  if (idle > 0) reasons.push(`${ranges(idle)} not being served at this moment`)
  return reasons
}

export function statusOf(survey: Survey): Status {
  const { layout } = survey
  const { epoch, settings, moved, copied } = layout
  const peers = peersOf(survey)
  const loads = peers.filter(peer => peer.state === 'up' && !peer.slow).map(peer => peer.load)
  const present = layout.members.filter(({ id, health }) => health === 'up' && survey.loads.has(id))
  const next = plan(rangeLoads(survey), settings)
  const pending = unfinished(survey)
  const settled = pending.length === 0 && next.moves.length === 0
  const why = remedyFor(survey)?.reason ?? next.reason
  const balance = why ?? (settled || pending.length > 0 ? [] : 'the loads are uneven')
  return {
    protocol: PROTOCOL,
    epoch,
    settled,
    reasons: [
      setAside(survey),
      pending,
      balance,
      longGone(survey),
      relayedMembers(survey),
      repaired(survey)
    ].flat(),
    ...survivalOf(layout, present),
    moving: layout.spans
      .filter(span => span.moving)
      .map(span => ({
        ...boundsOf(span),
        from: nameOf(layout, span.owner),
        to: nameOf(layout, span.home),
        keys: sizeOf(survey, span).keys
      })),
    imbalance: imbalanceOf(loads),
    settings: { ...settings },
    moved: { ...moved },
    copied: { ...copied },
    peers,
    ranges: layout.spans.map(span => ({
      ...boundsOf(span),
      owner: nameOf(layout, span.owner),
      copies: span.copies.map(id => nameOf(layout, id)),
      version: span.version,
      keys: sizeOf(survey, span).keys
    }))
  }
}
