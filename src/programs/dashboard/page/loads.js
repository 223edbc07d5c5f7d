// Each peer's load against the band that balance allows.
import { byId, element, keep, setText, tint, visible } from './dom.js'
import { count, counted, ratio, size } from './format.js'

const LABELS = { keys: count, bytes: size, work: work => `${count(work)}/s` }
/** More peers than this stand side by side as columns, named only under the pointer. */
const MOST_ROWS = 48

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
  const scale = Math.max(high, ...peers.map(peer => peer[balance])) * 1.04 || 1
  const list = byId('loads')
  list.style.setProperty('--low', low / scale)
  list.style.setProperty('--high', high / scale)
  list.classList.toggle('many', peers.length > 12 && peers.length <= MOST_ROWS)
  list.classList.toggle('crowd', peers.length > MOST_ROWS)
  const end = isSlack ? `${counted(slack, 'key')} more (slack)` : `${ratio(1 + epsilon)} times that`
  setText(
    byId('band'),
    `by ${balance}, in key order; the band runs from the smallest load to ${end}`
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
        `${peer.name} owns ${counted(peer.keys, 'key')} (${size(peer.bytes)}), and holds ${size(peer.stored)} with its copies.`
      )
      setText(name, peer.name)
      track.lastChild.style.setProperty('--share', peer[balance] / scale)
      setText(number, state === 'up' ? LABELS[balance](peer[balance]) : state)
    }
  )
}
