import { connect } from 'rangemesh/client'

const COLOURS = ['#fde68a', '#bbf7d0', '#bfdbfe', '#fbcfe8', '#ddd6fe']
const [board, state, template] = ['board', 'state', 'note'].map(id => document.getElementById(id))

function complain(error) {
  state.textContent = error.message
}

const db = await connect(await (await fetch('invite')).text()).catch(error => {
  complain(error)
  throw error
})
// A note is two keys, [id, 'place'] and [id, 'text'], so one tab can move it while another types.
const notes = db.space('board', { keys: 'tuple', values: 'json' })
const elements = new Map()
/** By key: the latest value that this tab has yet to store. */
const unsaved = new Map()

/** One write of a key at a time, so that they land in order however fast the user is. */
async function save(key, value) {
  const name = String(key)
  const isSaving = unsaved.has(name)
  unsaved.set(name, value)
  if (isSaving) return
  for (let saved; saved !== unsaved.get(name);) {
    saved = unsaved.get(name)
    await notes.put(key, saved).catch(complain)
  }
  unsaved.delete(name)
}

function place(note, { x, y, colour }) {
  Object.assign(note.style, { left: `${x}px`, top: `${y}px`, backgroundColor: COLOURS[colour] })
  note.dataset.colour = colour
  note.hidden = false
}

function noteOf(id) {
  if (elements.has(id)) return elements.get(id)
  const note = template.content.firstElementChild.cloneNode(true)
  const [grip, remove, text] = note.children
  text.oninput = () => save([id, 'text'], text.value)
  remove.onclick = () => notes.clear({ prefix: [id] }).catch(complain)
  grip.onpointerdown = ({ pointerId, offsetX, offsetY }) => {
    grip.setPointerCapture(pointerId)
    grip.onpointermove = ({ pageX, pageY }) => {
      const x = Math.max(0, pageX - offsetX)
      const y = Math.max(0, pageY - offsetY - board.offsetTop)
      const where = { x, y, colour: Number(note.dataset.colour) }
      place(note, where)
      save([id, 'place'], where)
    }
  }
  grip.onlostpointercapture = () => (grip.onpointermove = null)
  elements.set(id, board.appendChild(note))
  return note
}

function addNote(x, y) {
  const id = crypto.randomUUID()
  const where = { x, y, colour: elements.size % COLOURS.length }
  place(noteOf(id), where)
  noteOf(id).lastElementChild.focus()
  save([id, 'place'], where)
}

function show({ type, key, value }) {
  const [id, part] = key
  const isBeingEdited = unsaved.has(String(key))
  if (type === 'delete') {
    elements.get(id)?.remove()
    elements.delete(id)
  } else if (!isBeingEdited && part === 'place') {
    place(noteOf(id), value)
  } else if (!isBeingEdited) {
    noteOf(id).lastElementChild.value = value
  }
}

async function follow() {
  const gone = new Set(elements.keys())
  for await (const change of await notes.watch({ initial: true })) {
    if (change.type === 'ready') {
      for (const id of gone) show({ type: 'delete', key: [id] })
    } else {
      gone.delete(change.key[0])
      show(change)
    }
  }
}

async function showPeers() {
  const { peers } = await db.status()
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
    await work().catch(complain)
    await new Promise(resolve => setTimeout(resolve, 1000))
  }
}

board.ondblclick = ({ target, offsetX, offsetY }) => target === board && addNote(offsetX, offsetY)
const button = document.getElementById('add')
button.onclick = () =>
  addNote(24 + 196 * (elements.size % 3), 24 + 156 * Math.floor(elements.size / 3))
button.disabled = false
keepDoing(follow)
keepDoing(showPeers)
