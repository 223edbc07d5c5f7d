// A mesh's status as lines for a terminal.
import type { PeerStatus, RangeStatus, Status } from '../../api.js'
import { weighsWork } from '../../model/balance/measure.js'
import { bandOf } from '../band.js'
import { safe } from '../safe-text.js'
import { columns } from './columns.js'
import { bar, counted, formatBytes, formatCount } from './text.js'

const BAR_COLUMNS = 20
const KEY_CHARS = 24

function bound(key: string | null, end: string): string {
  const characters = [...(key ?? end)]
  return characters.length > KEY_CHARS
    ? characters.slice(0, KEY_CHARS - 1).join('') + '…'
    : characters.join('')
}

/** The fewest holders that any range has among the peers that are not down. */
function fewestCopies({ peers, ranges }: Status): number {
  const down = new Set(peers.filter(peer => peer.state === 'down').map(peer => peer.name))
  const copiesOf = ({ owner, copies }: RangeStatus): number =>
    [owner, ...copies].filter(name => !down.has(name)).length
  return Math.min(...ranges.map(copiesOf))
}

function headline(status: Status, figures: string[]): string {
  const { peers, settled, settings } = status
  const copies = fewestCopies(status)
  const down = peers.filter(peer => peer.state === 'down').length
  return [
    `${counted(peers.length, 'peer')}${down > 0 ? ` (${down} down)` : ''}`,
    ...figures,
    ...(copies < settings.replicas ? [`only ${copies} of ${settings.replicas} copies`] : []),
    settled ? 'settled' : 'not settled'
  ].join(', ')
}

export function summaryLine(status: Status): string {
  const { peers, imbalance, settings } = status
  const total = (measure: 'keys' | 'bytes'): number =>
    peers.reduce((sum, peer) => sum + peer[measure], 0)
  const goal = bandOf(status).isSlack
    ? `slack allows ${counted(settings.slack, 'key')}`
    : `goal ${(1 + settings.epsilon).toFixed(2)}`
  return headline(status, [
    counted(total('keys'), 'key'),
    formatBytes(total('bytes')),
    ...(imbalance === null ? [] : [`imbalance ${imbalance.toFixed(2)} (${goal})`])
  ])
}

function stateOf(peer: PeerStatus): string {
  return (peer.slow ? 'slow' : peer.state) + (peer.transient ? ', transient' : '')
}

function firstKeyOf(peer: PeerStatus, ranges: RangeStatus[]): string {
  const first = ranges.find(range => range.owner === peer.name)
  return first === undefined ? '' : bound(first.low, '(start)')
}

interface Column {
  heading: string
  cell: (peer: PeerStatus) => string
  isNumber?: boolean
  isShown?: boolean
}

/** One line for each peer, in key order, with its load as a bar. */
export function loadLines({ peers, ranges, settings }: Status): string[] {
  const largest = Math.max(...peers.map(peer => peer.load))
  const differ = (trait: 'zone' | 'weight'): boolean =>
    peers.some(peer => peer[trait] !== peers[0][trait])
  const all: Column[] = [
    { heading: 'PEER', cell: peer => peer.name },
    { heading: 'STATE', cell: stateOf },
    { heading: 'ZONE', cell: peer => peer.zone, isShown: differ('zone') },
    { heading: 'WEIGHT', cell: it => String(it.weight), isNumber: true, isShown: differ('weight') },
    { heading: 'LOAD', cell: peer => bar(peer.load / largest, BAR_COLUMNS) },
    { heading: 'KEYS', cell: peer => formatCount(peer.keys), isNumber: true },
    { heading: 'SIZE', cell: peer => formatBytes(peer.bytes), isNumber: true },
    {
      heading: 'KEYS/S',
      cell: peer => formatCount(peer.work),
      isNumber: true,
      isShown: weighsWork(settings)
    },
    { heading: 'FROM KEY', cell: peer => firstKeyOf(peer, ranges) }
  ]
  const shown = all.filter(column => column.isShown !== false)
  return columns(
    [shown.map(it => it.heading), ...peers.map(peer => shown.map(it => it.cell(peer)))],
    shown.flatMap((column, at) => (column.isNumber === true ? at : []))
  )
}

function survivalLine({ survives, advice }: Status): string {
  return `It survives the loss of ${survives}. ${advice ?? ''}`.trim()
}

/** What is wrong and what is moving, with an empty line after it if there is any. */
function newsLines({ reasons, moving }: Status, amount: (keys: number) => string): string[] {
  const moves = moving.map(
    ({ from, to, keys, low, high }) =>
      `moving ${amount(keys)} from ${from} to ${to}: ${bound(low, '(start)')} to ${bound(high, '(end)')}`
  )
  const news = [...reasons, ...moves].map(line => safe(`- ${line}`))
  return news.length > 0 ? [...news, ''] : []
}

export function movedLine({ moved }: Status): string {
  return `${counted(moved.keys, 'key')} (${formatBytes(moved.bytes)}) changed owner so far, in ${counted(moved.shifts, 'SHIFT')} and ${counted(moved.reorders, 'REORDER')}.`
}

/** It names the peers only while they differ, as during an upgrade. */
function versionLine({ peers, protocol }: Status): string {
  const names = new Map<string, string[]>()
  for (const { name, version = 'unknown' } of peers) {
    names.set(version, [...(names.get(version) ?? []), name])
  }
  const versions = [...names].map(([version, some]) =>
    names.size === 1 ? `${version} on every peer` : `${version} on ${some.join(', ')}`
  )
  return safe(`Protocol ${protocol}. Version ${versions.join('; ')}.`)
}

export function statusLines(status: Status): string[] {
  return [
    summaryLine(status),
    '',
    ...loadLines(status),
    '',
    ...newsLines(status, keys => counted(keys, 'key')),
    survivalLine(status),
    movedLine(status),
    versionLine(status)
  ]
}

/** For a status whose counts and sizes are hidden, and stand as 0. */
export function linesWithoutFigures(status: Status): string[] {
  const rows = status.peers.map(peer => [peer.name, stateOf(peer), firstKeyOf(peer, status.ranges)])
  return [
    headline(status, []),
    '',
    ...columns([['PEER', 'STATE', 'FROM KEY'], ...rows]),
    '',
    ...newsLines(status, () => 'keys'),
    survivalLine(status),
    versionLine(status),
    'Counts and sizes are hidden, because this invite does not cover all spaces.'
  ]
}
