// Each peer's load against the band that balance allows.
import { byId, element, keep, setText, tint, visible } from './dom.js'
import { count, counted, ratio, size } from './format.js'

const LABELS = { keys: count, bytes: size, work: work => `${count(work)}/s` }
const labelOf = (peer, balance) =>
  balance === 'mixed'
    ? `${size(peer.bytes)}, ${LABELS.work(peer.work)}`
    : LABELS[balance](peer[balance])
/** More peers than this stand side by side as columns, named only under the pointer. */
const MOST_ROWS = 48

function traitsOf({ zone, weight, transient, voter }) {
  const roles = [transient && 'transient', voter && 'voter'].filter(Boolean)
  return [`Zone ${zone}`, `weight ${weight}`, ...roles].join(', ') + '.'
}

function createRow() {
  return element(
    'li',
    '',
    element('span', 'name'),
    element('span', 'track', element('span', 'band'), element('span', 'bar')),
    element('span', 'number')
  )
}

export function drawLoads(
  { peers, settings: { balance, epsilon, slack } },
  { low, high, isSlack }
) {
  const scale = Math.max(high, ...peers.map(peer => peer.load)) * 1.04 || 1
  const list = byId('loads')
  list.style.setProperty('--low', low / scale)
  list.style.setProperty('--high', high / scale)
  list.style.setProperty('--label', balance === 'mixed' ? '124px' : '')
  list.classList.toggle('many', peers.length > 12 && peers.length <= MOST_ROWS)
  list.classList.toggle('crowd', peers.length > MOST_ROWS)
  const end = isSlack ? `${counted(slack, 'key')} more (slack)` : `${ratio(1 + epsilon)} times that`
  const measure = balance === 'mixed' ? 'bytes and work' : balance
  const weighed = peers.some(peer => peer.weight !== peers[0].weight) ? ' ÷ weight' : ''
  setText(
    byId('band'),
    `by ${measure}${weighed}, in key order; the band runs from the smallest load to ${end}`
  )

  // By name: a peer that returns with its key but no data is a second member with the same id.
  keep(
    list,
    peers.map(peer => ({ ...peer, id: peer.name })),
    createRow,
    (row, peer) => {
      const [name, track, number] = tint(row, peer.name).children
      const state = peer.slow ? 'slow' : peer.state
      row.className = state
      row.title = visible(
        `${peer.name} owns ${counted(peer.keys, 'key')} (${size(peer.bytes)}), and holds ${size(peer.stored)} with its copies. ${traitsOf(peer)}`
      )
      setText(name, peer.name)
      track.lastChild.style.setProperty('--share', peer.load / scale)
      setText(number, state === 'up' ? labelOf(peer, balance) : state)
    }
  )
}
