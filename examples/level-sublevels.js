// Code written for Level runs on a mesh as it is. Only the line that opens the database differs.
import { MemoryLevel } from 'memory-level'
import { createPeer } from 'rangemesh'
import { RangemeshLevel } from 'rangemesh/level'

async function namesByCity(db) {
  const people = db.sublevel('people', { valueEncoding: 'json' })
  const byCity = db.sublevel('by-city')
  people.hooks.prewrite.add((op, batch) => {
    if (op.type === 'put') {
      batch.add({ type: 'put', sublevel: byCity, key: `${op.value.city}/${op.key}`, value: op.key })
    }
  })

  await people.put('1', { name: 'Ada', city: 'Oslo' })
  await people.put('2', { name: 'Bob', city: 'Lima' })
  await people.put('3', { name: 'Cy', city: 'Oslo' })

  const found = await people.getMany(await byCity.values({ gt: 'Oslo/', lt: 'Oslo0' }).all())
  await db.close()
  return found.map(person => person.name).join(', ')
}

const peer = await createPeer()
console.log('memory-level:', await namesByCity(new MemoryLevel()))
console.log('rangemesh:', await namesByCity(new RangemeshLevel(peer, { name: 'people' })))
await peer.close()
