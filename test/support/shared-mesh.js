import assert from 'node:assert/strict'
import { connect, createPeer } from 'rangemesh'

/**
 * One mesh for the tests of the enclosing `describe`: peers in this process, over real connections,
 * and a client.
 */
export function sharedMesh(size, settings = {}) {
  const mesh = { peers: [] }
  before(async () => {
    mesh.peers.push(await createPeer(settings))
    mesh.invite = mesh.peers[0].invite
    while (mesh.peers.length < size) mesh.peers.push(await createPeer({ join: mesh.invite }))
    mesh.client = await connect(mesh.invite)
    await mesh.client.settled()
  })
  after(async () => {
    await mesh.client?.close()
    await Promise.all(mesh.peers.map(peer => peer.close()))
  })
  return mesh
}

/** Loads `entries`, and waits until every peer owns some. The mesh must hold little else. */
export async function spread(client, space, entries) {
  await space.load(entries)
  const { peers } = await client.settled()
  assert.ok(
    peers.every(peer => peer.keys > 0),
    `the keys should be on every peer, but the loads are ${peers.map(peer => peer.keys)}`
  )
}

export function numbered(prefix, count, value = String) {
  return Array.from({ length: count }, (_, i) => ({
    key: prefix + String(i).padStart(5, '0'),
    value: value(i)
  }))
}

/** A promise that a test resolves by hand, to force an order on concurrent calls. */
export function gate() {
  let open
  return Object.assign(
    new Promise(resolve => {
      open = resolve
    }),
    { open }
  )
}
