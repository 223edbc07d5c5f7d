// Opens a peer, writes, reads and closes. Run it twice: the second run finds the first one's data.
//   node examples/hello.js [DIR]
import { createPeer } from 'rangemesh'

const peer = await createPeer({ dir: process.argv[2] ?? './hello-data' })

await peer.put('city/NO/Oslo', '580000')
await peer.put('city/NO/Bergen', '213585')
await peer.put('city/SE/Malmö', '301706')
for await (const { key, value } of peer.scan({ prefix: 'city/NO/' })) console.log(key, value)

console.log(`This was run ${await peer.increment('runs')}.`)

await peer.close()
