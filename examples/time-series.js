// Readings under [sensor, time] keys: a span of time is one range, to read, to count or to drop.
import { createPeer } from 'rangemesh'

const peer = await createPeer()
const readings = peer.space('readings', { keys: 'tuple', values: 'json' })
const sensors = ['cellar', 'roof']
const hour = number => new Date(Date.UTC(2025, 0, 1, number))

function* week() {
  for (const sensor of sensors) {
    for (let number = 0; number < 7 * 24; number++) {
      yield { key: [sensor, hour(number)], value: 10 + (number % 24) / 2 }
    }
  }
}
console.log(`loaded ${await readings.load(week())} readings`)

const morning = await readings.scan({ gte: ['roof', hour(6)], lt: ['roof', hour(9)] }).toArray()
console.log('first morning on the roof:', morning.map(({ value }) => value).join(' '))

const [latest] = await readings.scan({ prefix: ['cellar'], reverse: true, limit: 1 }).toArray()
console.log('latest in the cellar:', latest.key[1].toISOString(), latest.value)

// Keep two days. The peers do the deleting; no key travels here.
for (const sensor of sensors) await readings.clear({ prefix: [sensor], lt: [sensor, hour(5 * 24)] })
console.log(`kept ${await readings.count()} readings`)
await peer.close()
