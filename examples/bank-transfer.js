// Money moves between accounts in transactions, so none is lost or made, however many transfers run
// at once.
import { createPeer } from 'rangemesh'

const peer = await createPeer()
const accounts = peer.space('accounts', { values: 'json' })
await accounts.batch([
  { type: 'put', key: 'ada', value: 100 },
  { type: 'put', key: 'bob', value: 0 }
])

// The function runs again if another transfer got in between, so it changes nothing but `tx`.
const transfer = (from, to, amount) =>
  accounts.transaction(async tx => {
    if ((await tx.get(from)) < amount) return false
    await tx.increment(from, -amount)
    await tx.increment(to, amount)
    return true
  })

const outcomes = await Promise.all([1, 2, 3, 4, 5].map(() => transfer('ada', 'bob', 30)))
console.log(`${outcomes.filter(Boolean).length} of 5 transfers went through`)
for await (const { key, value } of accounts.scan()) console.log(key, value)
await peer.close()
