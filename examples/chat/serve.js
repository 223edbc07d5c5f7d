// A chat with rooms, on a mesh of three processes. The peers see to it that nobody writes as
// another, or reads a room that they are not in.
//   npm run chat [-- PORT]
import { randomBytes } from 'node:crypto'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { context } from 'esbuild'
import { startCluster } from 'rangemesh/testing'

const rooms = new Map([
  ['ada', new Set(['general', 'kitchen', 'private'])],
  ['bob', new Set(['general', 'private'])],
  ['cy', new Set(['general', 'kitchen'])]
])

// A message's key is [room, time, author], so it proves who wrote it.
const rulesOf = name =>
  [...rooms.get(name)].flatMap(room => [
    { space: 'chat', prefix: [room], access: 'read' },
    { space: 'chat', prefix: [room, null, name], access: 'write' }
  ])

const cluster = await startCluster({ peers: 1 })
// A page reaches the first peer through these two.
await Promise.all([1, 2].map(() => cluster.add({ listen: '/ip4/127.0.0.1/tcp/0/ws' })))
const db = await cluster.connect()
await db.settled()

// The web server hands out the page and nothing else.
const here = fileURLToPath(new URL('.', import.meta.url))
const bundle = { entryPoints: [`${here}page.js`], outfile: `${here}bundle.js`, write: false }
const bundler = await context({ ...bundle, bundle: true, minify: true, format: 'esm' })
const address = { host: '127.0.0.1', port: Number(process.argv[2] ?? 0) }
const { port } = await bundler.serve({ ...address, servedir: here })

// In earnest, one member of the room would make this, and give it to the others.
const secret = randomBytes(32).toString('base64')
for (const [name, own] of rooms) {
  const invite = await db.createInvite({ name, rules: rulesOf(name), bytesPerHour: 1_000_000 })
  // A browser sends what follows the # to no server.
  const pass = new URLSearchParams({ name, invite, ...(own.has('private') && { secret }) })
  console.log(`${name}: http://127.0.0.1:${port}/#${pass}\n`)
}
console.log('Open each link in a window. Then try: add cy private, remove cy kitchen, stop, start.')

async function obey(verb, name, room) {
  if (verb === 'stop' || verb === 'start') {
    const due = cluster.peers.filter(peer => peer.running === (verb === 'stop'))
    await Promise.all(due.map(peer => (peer.running ? peer.kill() : peer.restart())))
    return `The mesh is ${verb === 'stop' ? 'down' : 'up'}.`
  }
  if (!['add', 'remove'].includes(verb) || !rooms.has(name) || room === undefined) {
    return 'Enter add NAME ROOM, remove NAME ROOM, stop or start. Ctrl-C ends it all.'
  }
  rooms.get(name)[verb === 'add' ? 'add' : 'delete'](room)
  await db.updateInvite(name, { rules: rulesOf(name) })
  return `${name} is in: ${[...rooms.get(name)].join(', ')}.`
}

async function stop() {
  await Promise.all([cluster.stop(), bundler.dispose()])
  process.exit()
}
process.on('SIGINT', stop).on('SIGTERM', stop)

for await (const line of createInterface(process.stdin)) {
  console.log(await obey(...line.trim().split(/\s+/)).catch(error => error.message))
}
