// A board of notes that every tab shares, on a mesh of three processes.
//   npm run board [-- PORT]
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'
import { startCluster } from 'rangemesh/testing'

const here = file => fileURLToPath(new URL(file, import.meta.url))
const listen = '/ip4/127.0.0.1/tcp/0/ws'

// Only two take WebSockets. A page reaches the keys of the first through them.
const cluster = await startCluster({ peers: 1 })
await Promise.all([cluster.add({ listen }), cluster.add({ listen })])
const db = await cluster.connect()
await db.settled()
// Every visitor gets this invite, so it opens the board and nothing else.
const invite = await db.createInvite({ name: 'visitors', access: 'write', spaces: ['board'] })

const { outputFiles } = await build({
  entryPoints: [here('page.js')],
  bundle: true,
  minify: true,
  format: 'esm',
  write: false
})

// The server hands out the page and an invite. It never sees a note.
const files = new Map([
  ['/', ['text/html', readFileSync(here('index.html'))]],
  ['/page.js', ['text/javascript', outputFiles[0].contents]],
  ['/worker.js', ['text/javascript', readFileSync(here('worker.js'))]],
  ['/invite', ['text/plain', invite]]
])
const server = createServer(({ url, headers }, response) => {
  // Under any other name, another site could be asking for the invite.
  const isOurs = /^(127\.0\.0\.1|localhost):\d+$/.test(headers.host)
  if (!isOurs || !files.has(url)) return response.writeHead(404).end()
  const [type, body] = files.get(url)
  response.writeHead(200, { 'content-type': `${type}; charset=utf-8` }).end(body)
})
await once(server.listen(Number(process.argv[2] ?? 0), '127.0.0.1'), 'listening')

console.log(`Open http://127.0.0.1:${server.address().port}/ in two tabs.`)
console.log('Enter 1, 2 or 3 to kill that peer, or to start it again. Ctrl-C ends it all.')

async function stop() {
  await cluster.stop()
  process.exit()
}
process.on('SIGINT', stop).on('SIGTERM', stop)

for await (const line of createInterface(process.stdin)) {
  const peer = cluster.peers[Number(line) - 1]
  if (peer === undefined) continue
  await (peer.running ? peer.kill() : peer.restart()).catch(error => console.error(error.message))
  console.log(`${peer.name} is ${peer.running ? 'running' : 'dead'}.`)
}
