// The key browser. The page of keys that it shows is read again as the mesh changes.
import { byId, element, fetchJson, setChildren, setText } from './dom.js'
import { size } from './format.js'

const TYPING_PAUSE_MS = 250
/** Reading is load on the mesh, so it is spaced out, and further for large values. */
const PAUSE_MS = 2000
const BYTES_PER_MS = 1000
/** A large transaction is counted before it shows, so the counts alone can miss it. */
const LONGEST_MS = 30_000

const form = byId('search')
/** The fields of the form when it was last sent. */
let fields
/** Where each page up to the one shown begins. */
let starts
let next = null
let typing
/** Aborts the read that is under way, if one is. */
let reading
let isStale = false
let restsUntil = 0
let lastWrites

function row({ key, value, bytes }) {
  return element(
    'tr',
    '',
    element('td', 'key', key),
    element('td', 'key quiet', value),
    element('td', 'number', size(bytes))
  )
}

function draw(entries, outcome) {
  setChildren(byId('keys'), entries.map(row))
  byId('found').hidden = entries.length === 0
  setText(byId('outcome'), outcome)
}

async function read() {
  reading?.abort()
  reading = new AbortController()
  isStale = false
  const { signal } = reading
  const query = new URLSearchParams([...fields, ['after', starts.at(-1)]])
  const { entries, failure, ...page } = await fetchJson(`api/keys?${query}`, 15_000, signal).catch(
    error => ({ entries: [], next: null, failure: error.message })
  )
  if (signal.aborted) return
  reading = undefined
  isStale ||= failure !== undefined
  const bytes = entries.reduce((sum, entry) => sum + entry.bytes, 0)
  restsUntil = performance.now() + PAUSE_MS + bytes / BYTES_PER_MS
  next = page.next
  draw(entries, failure ?? (entries.length === 0 ? 'No keys here.' : `Page ${starts.length}`))
  byId('results').style.minHeight = ''
  byId('previous').disabled = starts.length === 1
  byId('next').disabled = next === null
}

/** The last answer goes at once. Its room stays, so that the page does not scroll. */
function turnTo(newStarts) {
  starts = newStarts
  next = null
  byId('results').style.minHeight = `${byId('results').offsetHeight}px`
  draw([], 'Searching…')
  read()
}

function search() {
  clearTimeout(typing)
  fields = [...new FormData(form)]
  turnTo([''])
}

/** Call it with each report, or with none if the mesh did not answer. */
export function refreshKeys(report) {
  const writes = JSON.stringify([
    report?.served.map(({ name, writes }) => [name, writes]).sort(),
    report?.status.peers.map(peer => peer.keys)
  ])
  isStale ||= writes !== lastWrites
  lastWrites = writes
  const dueAt = restsUntil + (isStale ? 0 : LONGEST_MS)
  if (reading === undefined && performance.now() >= dueAt) read()
}

export function startBrowser() {
  form.addEventListener('submit', event => {
    event.preventDefault()
    search()
  })
  form.addEventListener('input', () => {
    clearTimeout(typing)
    typing = setTimeout(search, TYPING_PAUSE_MS)
  })
  byId('next').addEventListener('click', () => {
    if (next !== null) turnTo([...starts, next])
  })
  byId('previous').addEventListener('click', () => {
    if (starts.length > 1) turnTo(starts.slice(0, -1))
  })
  search()
}
