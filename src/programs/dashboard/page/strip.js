// The key space: a strip of ranges, and the same as a table.
import { byId, element, keep, peerChip, setChildren, setText, tint, visible } from './dom.js'
import { count } from './format.js'
import { holdersUp } from './verdict.js'

/** An empty range keeps this share of an even one, so that it can be seen. */
const LEAST_SHARE = 0.12
/** Among more ranges than this, the gaps would take the room. */
const MOST_APART = 64

const from = range => range.low ?? 'the start'
const before = range => range.high ?? 'the end'

/**
 * Names each span by its owner and its place among that owner's spans, which lasts while its bounds
 * move.
 */
function identified(ranges) {
  const seen = new Map()
  return ranges.map(range => {
    seen.set(range.owner, (seen.get(range.owner) ?? 0) + 1)
    return { ...range, id: `${seen.get(range.owner)} ${range.owner}` }
  })
}

function createSpan() {
  return element(
    'div',
    'span',
    element('div', 'owner', element('b'), element('span')),
    element('div', 'copies'),
    element('code', 'bound')
  )
}

function tableRow(range, keys) {
  return element(
    'tr',
    '',
    element('td', range.low === null ? 'quiet' : 'key', from(range)),
    element('td', range.high === null ? 'quiet' : 'key', before(range)),
    element('td', '', peerChip(range.owner)),
    element('td', '', ...range.copies.map(peerChip)),
    element('td', 'number', keys)
  )
}

export function drawStrip({ ranges, peers, moving }) {
  const total = ranges.reduce((sum, range) => sum + range.keys, 0)
  const down = new Set(peers.filter(peer => peer.state === 'down').map(peer => peer.name))
  // Only its holders know how many keys a range has.
  const keysOf = range => (holdersUp(range, peers) > 0 ? count(range.keys) : '?')
  const holder = (node, name) => {
    node.classList.toggle('down', down.has(name))
    return tint(node, name)
  }

  byId('strip').classList.toggle('crowd', ranges.length > MOST_APART)
  keep(byId('strip'), identified(ranges), createSpan, (node, range) => {
    const [owner, copies, bound] = node.children
    node.style.flexGrow =
      1000 * Math.max(total === 0 ? 0 : range.keys / total, LEAST_SHARE / ranges.length) +
      (total === 0 ? 1 : 0)
    node.title = visible(
      `${range.owner} owns from ${from(range)} to ${before(range)}. Keys: ${keysOf(range)}. Copies: ${range.copies.join(', ') || 'none'}.`
    )
    const isMoving = moving.some(
      move => move.from === range.owner && (move.low === range.low || move.high === range.high)
    )
    node.classList.toggle('moving', isMoving)
    setText(holder(owner, range.owner).firstChild, range.owner)
    setText(owner.lastChild, keysOf(range))
    setChildren(
      copies,
      range.copies.map(name => holder(element('div', '', element('span', '', name)), name))
    )
    setText(bound, range.low ?? 'start')
  })

  setChildren(
    byId('ranges'),
    ranges.map(range => tableRow(range, keysOf(range)))
  )
}
