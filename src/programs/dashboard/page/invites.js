// The limited invites, and how much of its quota each has used.
import { byId, element, fetchJson, setChildren, setText } from './dom.js'
import { count, size } from './format.js'

/** To list them asks every member. */
const POLL_MS = 10_000
const MOST_ROWS = 50

function row({ name, access, usedBytes, bytesPerHour, expiresAt }) {
  const quota = bytesPerHour === null ? 'none' : size(bytesPerHour ?? 0)
  return element(
    'tr',
    '',
    element('td', '', name),
    element('td', '', access),
    element('td', '', expiresAt === null ? 'never' : new Date(expiresAt).toLocaleString()),
    element('td', 'number', access === 'write' ? size(usedBytes) : ''),
    element('td', 'number', access === 'write' ? quota : '')
  )
}

export async function followInvites() {
  for (; ; await new Promise(resolve => setTimeout(resolve, POLL_MS))) {
    if (document.hidden) continue
    const all = await fetchJson('api/invites', POLL_MS).catch(() => undefined)
    if (all === undefined) continue
    const busiest = all.toSorted((a, b) => (b.usedBytes ?? 0) - (a.usedBytes ?? 0))
    byId('invites').hidden = all.length === 0
    setText(
      byId('invites-shown'),
      all.length > MOST_ROWS ? `the ${MOST_ROWS} busiest of ${count(all.length)}` : ''
    )
    setChildren(byId('invite-rows'), busiest.slice(0, MOST_ROWS).map(row))
  }
}
