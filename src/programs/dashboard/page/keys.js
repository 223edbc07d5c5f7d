// The key browser.
import { byId, element, fetchJson, setText } from './dom.js'
import { size } from './format.js'

const TYPING_PAUSE_MS = 250

const form = byId('search')
/** Where each page up to the one shown begins. */
let starts = ['']
let next = null
let latest = 0
let typing
let keysSeen

async function show() {
  const asked = ++latest
  const query = new URLSearchParams([...new FormData(form), ['after', starts.at(-1)]])
  const page = await fetchJson(`api/keys?${query}`).catch(error => ({
    entries: [],
    next: null,
    failure: error.message
  }))
  // An answer may be overtaken by that to a later question.
  if (asked !== latest) return
  next = page.next
  byId('keys').replaceChildren(
    ...page.entries.map(({ key, value, bytes }) =>
      element(
        'tr',
        '',
        element('td', 'key', key),
        element('td', 'key quiet', value),
        element('td', 'number', size(bytes))
      )
    )
  )
  byId('found').hidden = page.entries.length === 0
  byId('previous').disabled = starts.length === 1
  byId('next').disabled = next === null
  setText(
    byId('outcome'),
    page.failure ?? (page.entries.length === 0 ? 'No keys here.' : `Page ${starts.length}`)
  )
}

function search() {
  clearTimeout(typing)
  starts = ['']
  show()
}

/**
 * Looks again when keys have come or gone while it shows none, as when the page was opened before
 * the first write.
 */
export function noticeKeys(keys) {
  if (keys !== keysSeen && byId('found').hidden) search()
  keysSeen = keys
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
    if (starts.at(-1) !== next) starts.push(next)
    show()
  })
  byId('previous').addEventListener('click', () => {
    if (starts.length > 1) starts.pop()
    show()
  })
  search()
}
