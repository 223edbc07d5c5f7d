// A mesh's status as lines for a terminal.
import type { PeerStatus, Status } from '../../api.js'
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

export function summaryLine({ peers, settled, imbalance, settings }: Status): string {
  const total = (measure: 'keys' | 'bytes'): number =>
    peers.reduce((sum, peer) => sum + peer[measure], 0)
  const down = peers.filter(peer => peer.state === 'down').length
  const goal = (1 + settings.epsilon).toFixed(2)
  return [
    `${counted(peers.length, 'peer')}${down > 0 ? ` (${down} down)` : ''}`,
    counted(total('keys'), 'key'),
    formatBytes(total('bytes')),
    ...(imbalance === null ? [] : [`imbalance ${imbalance.toFixed(2)} (goal ${goal})`]),
    settled ? 'settled' : 'not settled'
  ].join(', ')
}

/** One line for each peer, in key order, with its load as a bar. */
export function loadLines({ peers, ranges, settings: { balance } }: Status): string[] {
  const largest = Math.max(...peers.map(peer => peer[balance]))
  const row = (peer: PeerStatus): string[] => {
    const first = ranges.find(range => range.owner === peer.name)
    return [
      peer.name,
      peer.slow ? 'slow' : peer.state,
      bar(peer[balance] / largest, BAR_COLUMNS),
      formatCount(peer.keys),
      formatBytes(peer.bytes),
      ...(balance === 'work' ? [formatCount(peer.work)] : []),
      first === undefined ? '' : bound(first.low, '(start)')
    ]
  }
  const heading = [
    'PEER',
    'STATE',
    'LOAD',
    'KEYS',
    'SIZE',
    ...(balance === 'work' ? ['KEYS/S'] : []),
    'FROM KEY'
  ]
  return columns([heading, ...peers.map(row)], balance === 'work' ? [3, 4, 5] : [3, 4])
}

function movingLines({ moving }: Status): string[] {
  return moving.map(({ from, to, keys, low, high }) =>
    safe(
      `- moving ${counted(keys, 'key')} from ${from} to ${to}: ${bound(low, '(start)')} to ${bound(high, '(end)')}`
    )
  )
}

export function movedLine({ moved }: Status): string {
  return `${counted(moved.keys, 'key')} (${formatBytes(moved.bytes)}) changed owner so far, in ${counted(moved.shifts, 'SHIFT')} and ${counted(moved.reorders, 'REORDER')}.`
}

export function statusLines(status: Status): string[] {
  const news = [...status.reasons.map(reason => safe(`- ${reason}`)), ...movingLines(status)]
  return [
    summaryLine(status),
    '',
    ...loadLines(status),
    '',
    ...news,
    ...(news.length > 0 ? [''] : []),
    movedLine(status)
  ]
}
