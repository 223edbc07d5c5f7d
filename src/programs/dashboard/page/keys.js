// The key browser. The page of keys that it shows is read again as the mesh changes.
import { byId, element, fetchJson, setChildren, setText, visible } from './dom.js'
import { size } from './format.js'

const TYPING_PAUSE_MS = 250
/** Reading is load on the mesh, so it is spaced out, and further for large values. */
const PAUSE_MS = 2000
const BYTES_PER_MS = 1000
/** A large transaction is counted before it shows, so the counts alone can miss it. */
const LONGEST_MS = 30_000
const TIMEOUT_MS = 15_000
const MOST_SPACES = 50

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
let spaces = []
let spacesDueAt = 0

/** Buttons carry what they stand for, since rows that are drawn again keep their old nodes. */
function button(label, data) {
  const node = element('button', '', label)
  Object.assign(node.dataset, data)
  node.type = 'button'
  return node
}

function row({ id, key, value, bytes, isCut }) {
  return element(
    'tr',
    '',
    element('td', 'key', key),
    element('td', 'key quiet', value, ...(isCut ? [' ', button('Show all', { id })] : [])),
    element('td', 'number', size(bytes))
  )
}

function draw(entries, outcome) {
  setChildren(byId('keys'), entries.map(row))
  byId('found').hidden = entries.length === 0
  setText(byId('outcome'), outcome)
}

async function showWhole(id) {
  const query = new URLSearchParams([...fields, ['id', id]])
  const { key, value } = await fetchJson(`api/entry?${query}`, TIMEOUT_MS).catch(error => ({
    key: 'It cannot be read',
    value: error.message
  }))
  setText(byId('whole-key'), key)
  // Line ends stay line ends.
  byId('whole-value').textContent = value.split(/\r?\n/).map(visible).join('\n')
  byId('whole').showModal()
}

/** It reads a key of each space, so it is done seldom, or when a search has found nothing. */
async function readSpaces(signal, isEmpty) {
  if (!isEmpty && performance.now() < spacesDueAt) return
  const all = await fetchJson('api/spaces', TIMEOUT_MS, signal).catch(() => undefined)
  if (all === undefined || signal.aborted) return
  spacesDueAt = performance.now() + LONGEST_MS
  // The stores of blobs have names that cannot be typed.
  const names = all.filter(name => !name.includes('\0'))
  spaces = all
  const buttons = names.slice(0, MOST_SPACES).map(space => button(space, { space }))
  const rest = names.length - buttons.length
  byId('spaces').hidden = names.length === 0
  setChildren(byId('spaces'), [
    element('span', 'quiet', 'Spaces'),
    button('(plain)', { space: '' }),
    ...buttons,
    ...(rest > 0 ? [element('span', 'quiet', `and ${rest} more`)] : [])
  ])
}

function whyEmpty() {
  const isPlain = fields.every(([name, value]) => name === 'keys' || value === '')
  return isPlain && spaces.length > 0 ? 'All keys are in named spaces.' : 'No keys here.'
}

async function read() {
  reading?.abort()
  reading = new AbortController()
  isStale = false
  const { signal } = reading
  const query = new URLSearchParams([...fields, ['after', starts.at(-1)]])
  const { entries, failure, ...page } = await fetchJson(
    `api/keys?${query}`,
    TIMEOUT_MS,
    signal
  ).catch(error => ({ entries: [], next: null, failure: error.message }))
  if (failure === undefined) await readSpaces(signal, entries.length === 0)
  if (signal.aborted) return
  reading = undefined
  isStale ||= failure !== undefined
  const bytes = entries.reduce((sum, entry) => sum + entry.bytes, 0)
  restsUntil = performance.now() + PAUSE_MS + bytes / BYTES_PER_MS
  next = page.next
  draw(entries, failure ?? (entries.length === 0 ? whyEmpty() : `Page ${starts.length}`))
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
  // In the fragment, which survives a reload and goes to no server.
  history.replaceState(null, '', `#${new URLSearchParams(fields.filter(([, value]) => value))}`)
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
  byId('keys').addEventListener('click', ({ target }) => {
    if (target.dataset.id !== undefined) showWhole(target.dataset.id)
  })
  byId('spaces').addEventListener('click', ({ target }) => {
    if (target.dataset.space === undefined) return
    form.elements.space.value = target.dataset.space
    search()
  })
  const saved = new URLSearchParams(location.hash.slice(1))
  for (const field of form.querySelectorAll('[name]')) field.value = saved.get(field.name) ?? ''
  search()
}
