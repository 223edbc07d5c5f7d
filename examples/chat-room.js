// Each member of a chat runs a peer. There is no server, and a latecomer finds the history.
import { createPeer } from 'rangemesh'

const messages = peer => peer.space('chat', { keys: 'tuple', values: 'json' })

// A transaction gives each message the next number in its room, whatever the members' clocks say.
const say = (peer, room, text) =>
  messages(peer).transaction(async tx => {
    const [last] = await tx.scan({ prefix: [room], reverse: true, limit: 1 }).toArray()
    tx.put([room, (last?.key[1] ?? 0) + 1], { from: peer.name, text })
  })

const ada = await createPeer({ name: 'ada' })
const bob = await createPeer({ name: 'bob', join: ada.invite })

const news = await messages(bob).watch({ prefix: ['lobby'] })
await say(ada, 'lobby', 'Lunch at noon?')
for await (const { value } of news) {
  console.log(`bob hears ${value.from}: ${value.text}`)
  break
}
await say(bob, 'lobby', 'Yes!')

const cy = await createPeer({ name: 'cy', join: bob.invite })
for await (const { key, value } of messages(cy).scan({ prefix: ['lobby'] })) {
  console.log(`cy reads ${key[1]}. ${value.from}: ${value.text}`)
}

for (const peer of [cy, bob, ada]) await peer.close()
