// Sessions that end when they are not used, and a limit on attempts to log in.
import { randomUUID } from 'node:crypto'
import { createPeer } from 'rangemesh'

// Half an hour would be usual.
const IDLE_MS = 1000

const peer = await createPeer()
const sessions = peer.space('sessions', { values: 'json' })
const attempts = peer.space('attempts')

async function logIn(user) {
  // The first attempt starts the minute, and later ones do not prolong it.
  if ((await attempts.increment(user, 1, { ttl: 60_000 })) > 3) return undefined
  const id = randomUUID()
  await sessions.put(id, { user }, { ttl: IDLE_MS })
  return id
}

async function visit(id) {
  const session = (await sessions.expire(id, IDLE_MS)) && (await sessions.get(id))
  return session ? `hello, ${session.user}` : 'please log in'
}

const changes = await sessions.watch()
const id = await logIn('ada')
console.log(await visit(id))
for await (const { type } of changes) if (type === 'delete') break
console.log(await visit(id))

const ids = await Promise.all(Array.from({ length: 5 }, () => logIn('mallory')))
console.log(`${ids.filter(Boolean).length} of 5 attempts were let in`)
await peer.close()
