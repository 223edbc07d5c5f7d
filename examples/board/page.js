import { BrowserLevel } from 'browser-level'
import { connect } from 'rangemesh/client'
import { mirror } from 'rangemesh/mirror'

const COLOURS = ['#fde68a', '#bbf7d0', '#bfdbfe', '#fbcfe8', '#ddd6fe']
const [WIDTH, HEIGHT] = [196, 156]
const [board, state, template] = ['board', 'state', 'note'].map(id => document.getElementById(id))

navigator.serviceWorker.register('worker.js')
const db = await connect(await (await fetch('invite')).text(), { lazy: true })
// [id, 'place'] is where a note is, and each [id, 'text', version] a text of it. An edit replaces
// only the version that its author saw, so two edits at once leave two, and both are shown.
const space = db.space('board', { keys: 'tuple', values: 'json' })
const notes = await mirror(space, { store: new BrowserLevel('board') })
const shown = new Map()
let drawings = 0

const newId = () => Date.now() + crypto.randomUUID()
const overlap = (a, b) => Math.abs(a.x - b.x) < WIDTH - 16 && Math.abs(a.y - b.y) < HEIGHT - 16

/** Where it wants to be, or else the first free cell. Every tab comes to the same. */
function freePlace(wanted, taken) {
  for (let cell = 0, place = wanted; ; cell++) {
    if (!taken.some(other => overlap(place, other))) return place
    place = { x: 24 + WIDTH * (cell % 3), y: 24 + HEIGHT * Math.floor(cell / 3) }
  }
}

function write(note, text) {
  const replaces = note.version
  note.version = newId()
  drawings++
  notes.put([note.id, 'text', note.version], { text, replaces })
  if (replaces) notes.delete([note.id, 'text', replaces])
}

function noteOf(id) {
  if (shown.has(id)) return shown.get(id)
  const element = board.appendChild(template.content.firstElementChild.cloneNode(true))
  const [grip, remove, textarea, others] = element.children
  const note = { id, element, textarea, others, keys: [] }
  element.style.backgroundColor = COLOURS[id.charCodeAt(id.length - 1) % COLOURS.length]
  textarea.oninput = () => write(note, textarea.value)
  remove.onclick = () => [...note.keys, [id, 'text', note.version]].map(key => notes.delete(key))
  grip.onpointerdown = ({ pointerId, offsetX, offsetY }) => {
    grip.setPointerCapture(pointerId)
    grip.onpointermove = ({ pageX, pageY }) => {
      const [x, y] = [pageX - offsetX, pageY - offsetY - board.offsetTop].map(n => Math.max(0, n))
      notes.put([id, 'place'], { x, y, isMoved: true })
    }
  }
  grip.onlostpointercapture = () => (grip.onpointermove = null)
  return shown.set(id, note).get(id)
}

function drawTexts(note, texts) {
  const own = texts.find(({ key }) => key[2] === note.version) ?? texts[0]
  note.version = own.key[2]
  if (note.textarea.value !== own.value.text) note.textarea.value = own.value.text
  const buttonOf = ({ key, value }) =>
    Object.assign(document.createElement('button'), {
      textContent: `Also written here: “${value.text}” ✕`,
      onpointerdown: event => event.preventDefault(),
      onclick: () => notes.delete(key)
    })
  note.others.replaceChildren(...texts.filter(text => text !== own).map(buttonOf))
}

async function draw() {
  const drawing = ++drawings
  await null // Changes come many at a time, and one scan will do for them.
  const entries = drawing === drawings && (await notes.scan().toArray())
  if (drawing !== drawings) return
  const found = Map.groupBy(entries, ({ key }) => key[0])
  const placeOf = id =>
    found.get(id).find(({ key }) => key[1] === 'place')?.value ?? { x: 24, y: 24 }
  const ids = [...found.keys()].filter(id => found.get(id).some(({ key }) => key[1] === 'text'))
  const taken = ids.map(placeOf).filter(place => place.isMoved)
  for (const id of ids) {
    const [note, all] = [noteOf(id), found.get(id)]
    note.place = placeOf(id).isMoved ? placeOf(id) : freePlace(placeOf(id), taken)
    note.keys = all.map(({ key }) => key)
    taken.push(note.place)
    Object.assign(note.element.style, { left: `${note.place.x}px`, top: `${note.place.y}px` })
    drawTexts(
      note,
      all.filter(({ key }) => key[2] && !all.some(it => it.value.replaces === key[2]))
    )
  }
  for (const [id, note] of shown) if (!ids.includes(id) && shown.delete(id)) note.element.remove()
}

function addNote(wanted) {
  const taken = [...shown.values()].map(({ place }) => place)
  const note = Object.assign(noteOf(newId()), { place: freePlace(wanted, taken) })
  notes.put([note.id, 'place'], note.place)
  write(note, '')
  note.textarea.focus()
}

function showState() {
  state.className = notes.state
  state.textContent = notes.state + (notes.pending > 0 ? ` · ${notes.pending} changes to send` : '')
}

notes.addEventListener('change', draw)
notes.addEventListener('refused', ({ detail }) => alert(`Not saved. ${detail.error.message}`))
setInterval(showState, 200)
board.ondblclick = ({ target, offsetX: x, offsetY: y }) => target === board && addNote({ x, y })
await draw()
Object.assign(document.getElementById('add'), {
  disabled: false,
  onclick: () => addNote({ x: 24, y: 24 })
})
