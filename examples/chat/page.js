import { BrowserLevel } from 'browser-level'
import { connect } from 'rangemesh/client'
import { mirror } from 'rangemesh/mirror'

const ROOMS = ['general', 'kitchen', 'private']
const SHOWN = 200
const $ = id => document.getElementById(id)

addEventListener('hashchange', () => location.reload())
const { name, invite, secret } = Object.fromEntries(new URLSearchParams(location.hash.slice(1)))
if (invite === undefined) throw new Error('Open one of the links that `npm run chat` prints.')
$('me').textContent = name

const db = await connect(invite, { lazy: true })
// Messages and the queue of unsent ones outlast the tab.
const store = new BrowserLevel(`chat ${invite}`)
let current

async function open(title) {
  const mirrorOf = options =>
    mirror(db.space('chat', { keys: 'tuple', ...options }), { prefix: [title], store })
  const isLocked = title === 'private' && secret === undefined
  const isEncrypted = title === 'private' && !isLocked
  const options = isEncrypted
    ? { secret: Uint8Array.from(atob(secret), it => it.charCodeAt()) }
    : {}
  // Both share one copy. A member may store any bytes, so keys are listed without decoding values.
  const [stored, texts] = [await mirrorOf({ values: 'bytes' }), await mirrorOf(options)]
  const room = { title, stored, texts, isLocked, isEncrypted, isOut: false, problem: '' }
  const on = (type, note) =>
    stored.addEventListener(type, ({ detail }) => {
      note(detail)
      if (room === current) void draw()
    })
  on('change', () => {})
  on('state', ({ state }) => (room.isOut &&= state !== 'live'))
  on('error', ({ error }) => {
    if (error.code === 'FORBIDDEN') room.isOut = true
    else room.problem = error.message
  })
  texts.addEventListener('refused', ({ detail: { value, error } }) => {
    room.problem = `Not sent: “${value}”. ${error.message}`
    void draw()
  })
  return room
}

async function itemOf({ texts, isLocked }, key) {
  const [, time, author] = key
  const item = $('message').content.firstElementChild.cloneNode(true)
  const [who, when, what] = item.children
  const text = isLocked ? undefined : await texts.get(key).catch(() => undefined)
  item.classList.toggle('own', author === name)
  who.textContent = author
  when.textContent = new Date(Number(time)).toLocaleTimeString([], { timeStyle: 'short' })
  what.textContent = text ?? 'This message cannot be read.'
  what.classList.toggle('unreadable', text === undefined)
  return item
}

function noticeOf({ isOut, isLocked, isEncrypted }) {
  if (isOut) return 'You are not in this room.'
  if (isLocked) return 'This room is encrypted, and you do not have its secret.'
  return isEncrypted ? 'Encrypted: the peers see who wrote when, but not what.' : ''
}

let drawings = 0

async function draw() {
  const [room, drawing] = [current, ++drawings]
  const last = room.isOut ? [] : await room.stored.scan({ reverse: true, limit: SHOWN }).toArray()
  const items = await Promise.all(last.reverse().map(({ key }) => itemOf(room, key)))
  if (drawing !== drawings) return
  $('messages').replaceChildren(...items)
  items.at(-1)?.scrollIntoView()
  $('notice').textContent = noticeOf(room)
  $('problem').textContent = room.problem
  $('text').disabled = $('send').disabled = room.isOut || room.isLocked
  for (const tab of $('rooms').children) tab.ariaCurrent = String(tab.value === room.title)
}

function drawState() {
  const unsent = rooms.reduce((sum, { texts }) => sum + texts.pending, 0)
  $('state').className = db.state
  $('state').textContent = db.state + (unsent > 0 ? `, ${unsent} to send` : '')
}

const rooms = await Promise.all(ROOMS.map(open))
for (const room of rooms) {
  const tab = $('rooms').appendChild(document.createElement('button'))
  tab.textContent = tab.value = room.title
  tab.addEventListener('click', () => {
    current = room
    void draw()
  })
}

let lastTime = 0
$('form').addEventListener('submit', async event => {
  event.preventDefault()
  const [room, text] = [current, $('text').value]
  $('text').value = room.problem = ''
  lastTime = Math.max(Date.now(), lastTime + 1)
  await room.texts.put([room.title, lastTime, name], text).catch(error => {
    room.problem = `Not sent: “${text}”. ${error.message}`
    void draw()
  })
})

current = rooms[0]
setInterval(drawState, 250)
await draw()
