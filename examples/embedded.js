// Two libp2p nodes of an application's own, which share a mesh beside a protocol of theirs.
//   node examples/embedded.js
import { noise } from '@libp2p/noise'
import { yamux } from '@libp2p/yamux'
import { tcp } from '@libp2p/tcp'
import { createLibp2p } from 'libp2p'
import { rangemesh } from 'rangemesh'

const GREET = '/example/greet/1'

function startNode(meshOptions) {
  return createLibp2p({
    addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    // Without a `dir`, the data is kept in memory.
    services: { mesh: rangemesh(meshOptions) }
  })
}

const alice = await startNode({ name: 'alice' })
const bob = await startNode({ name: 'bob', join: alice.services.mesh.invite })

await alice.handle(GREET, async stream => {
  stream.send(new TextEncoder().encode(await alice.services.mesh.get('greeting')))
  await stream.close()
})

await bob.services.mesh.put('greeting', 'Hello from the mesh')

const stream = await bob.dialProtocol(alice.getMultiaddrs(), GREET)
await stream.close()
for await (const bytes of stream) {
  console.log(`alice says: ${new TextDecoder().decode(bytes.subarray())}`)
}

await bob.stop()
await alice.stop()
