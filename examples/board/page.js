import { connect } from 'rangemesh/client'

const COLOURS = ['#fde68a', '#bbf7d0', '#bfdbfe', '#fbcfe8', '#ddd6fe']
const [board, state, template] = ['board', 'state', 'note'].map(id => document.getElementById(id))

const pause = () => new Promise(resolve => setTimeout(resolve, 1000))

function complain(error) {
  state.textContent = `Trying again. ${error.message}`
}

async function untilDone(work, onError = complain) {
  for (;;) {
    try {
      return await work()
    } catch (error) {
      onError(error)
      await pause()
    }
  }
}

const invite = await untilDone(async () => (await fetch('invite')).text())
const db = await untilDone(() => connect(invite, { timeout: 10_000 }))
// A note is one key, so it is there whole or not at all: { x, y, colour, text, version }.
const notes = db.space('board', { values: 'json' })
/** By id. `saved` is what the mesh has, and `unsaved` the fields that this tab has changed. */
const shown = new Map()

const hasUnsaved = note => Object.keys(note.unsaved).length > 0

function draw(note) {
  const { element, saved, unsaved } = note
  const { x, y, colour, text, isRemoved = false } = { ...saved, ...unsaved }
  const [grip, , textarea] = element.children
  Object.assign(element.style, { left: `${x}px`, top: `${y}px`, backgroundColor: COLOURS[colour] })
  grip.firstChild.hidden = !hasUnsaved(note)
  grip.firstChild.textContent = isRemoved ? 'Not removed yet' : 'Not saved yet'
  textarea.disabled = isRemoved
  if (textarea.value !== text) textarea.value = text
}

/** Takes what the mesh has. The watch may bring a version that a transaction has overtaken. */
function accept(note, value) {
  if (value === undefined) {
    note.unsaved = {}
    note.element.remove()
    shown.delete(note.id)
  } else {
    if (note.saved === undefined || value.version > note.saved.version) note.saved = value
    draw(note)
  }
}

/** Writes only the fields that changed, so one tab can move a note while another types in it. */
function store(note, changes) {
  return notes.transaction(async tx => {
    const before = await tx.get(note.id)
    // A late edit must not bring back a note that another tab has removed.
    const isGone = before === undefined && note.saved !== undefined
    if (isGone || changes.isRemoved) return void tx.delete(note.id)
    const after = { ...before, ...changes, version: (before?.version ?? 0) + 1 }
    tx.put(note.id, after)
    return after
  })
}

async function save(note) {
  const changes = { ...note.unsaved }
  if (!hasUnsaved(note)) return
  const value = await store(note, changes)
  for (const [field, sent] of Object.entries(changes)) {
    if (note.unsaved[field] === sent) delete note.unsaved[field]
  }
  note.element.title = ''
  accept(note, value)
}

/** One write of a note at a time, so that they land in order however fast the user is. */
async function change(note, fields) {
  const isSaving = hasUnsaved(note)
  Object.assign(note.unsaved, fields)
  draw(note)
  if (isSaving) return
  const explain = error => (note.element.title = error.message)
  while (hasUnsaved(note)) await untilDone(() => save(note), explain)
}

function noteOf(id) {
  if (shown.has(id)) return shown.get(id)
  const element = board.appendChild(template.content.firstElementChild.cloneNode(true))
  const note = { id, element, saved: undefined, unsaved: {} }
  const [grip, remove, textarea] = element.children
  textarea.oninput = () => change(note, { text: textarea.value })
  remove.onclick = () => change(note, { isRemoved: true })
  grip.onpointerdown = ({ pointerId, offsetX, offsetY }) => {
    grip.setPointerCapture(pointerId)
    grip.onpointermove = ({ pageX, pageY }) =>
      change(note, {
        x: Math.max(0, pageX - offsetX),
        y: Math.max(0, pageY - offsetY - board.offsetTop)
      })
  }
  grip.onlostpointercapture = () => (grip.onpointermove = null)
  shown.set(id, note)
  return note
}

function addNote(x, y) {
  const colour = shown.size % COLOURS.length
  const note = noteOf(crypto.randomUUID())
  change(note, { x, y, colour, text: '' })
  note.element.querySelector('textarea').focus()
}

async function follow() {
  const gone = new Set([...shown.values()].filter(note => note.saved !== undefined))
  for await (const { type, key, value } of await notes.watch({ initial: true })) {
    if (type === 'ready') {
      for (const note of gone) accept(note, undefined)
    } else {
      gone.delete(noteOf(key))
      accept(noteOf(key), value)
    }
  }
}

async function showPeers() {
  const { peers } = await db.status({ timeout: 3000 })
  const chips = peers.map(({ name, state }) =>
    Object.assign(document.createElement('span'), {
      className: state,
      textContent: `${name} · ${state}`
    })
  )
  state.replaceChildren(...chips)
}

async function keepDoing(work) {
  for (;;) {
    await untilDone(work)
    await pause()
  }
}

// What is not saved is only in this tab, so the browser asks before it closes it.
window.onbeforeunload = event => {
  if ([...shown.values()].some(hasUnsaved)) event.preventDefault()
}
board.ondblclick = ({ target, offsetX, offsetY }) => target === board && addNote(offsetX, offsetY)
const button = document.getElementById('add')
button.onclick = () => addNote(24 + 196 * (shown.size % 3), 24 + 156 * Math.floor(shown.size / 3))
button.disabled = false
keepDoing(follow)
keepDoing(showPeers)
