// SHIFTs and REORDERs, the newest first.
import { byId, element, peerChip, setChildren, setText } from './dom.js'
import { counted } from './format.js'

const MOST_SHOWN = 50

function line(kind, { from, to }, link, detail) {
  return element(
    'li',
    kind,
    element('b', '', kind.toUpperCase()),
    element('span', 'who', peerChip(from), link, peerChip(to)),
    element('span', 'quiet', detail)
  )
}

export function drawMoves({ status: { moving, moved }, events }) {
  setText(byId('moved'), `${counted(moved.shifts, 'SHIFT')}, ${counted(moved.reorders, 'REORDER')}`)
  const past = events.toSorted((a, b) => b.epoch - a.epoch).slice(0, MOST_SHOWN)
  const lines = [
    ...moving.map(move => line('now', move, '→', counted(move.keys, 'key'))),
    ...past.map(event =>
      event.type === 'shift'
        ? line('shift', event, '→', counted(event.keys, 'key'))
        : line('reorder', event, 'beside', '')
    )
  ]
  setChildren(
    byId('moves'),
    lines.length > 0 ? lines : [element('li', 'quiet empty', 'Nothing has moved lately.')]
  )
}
