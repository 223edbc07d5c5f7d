// Changes the database `chaos` at random until it is killed, and tells its parent of each write
// that was acknowledged.
import { connect } from 'rangemesh'
import { facts } from 'rangemesh/facts'

const TOLERATED = ['UNAVAILABLE', 'OUTCOME_UNKNOWN', 'CONFLICT']
let state = Number(process.argv[2])
const random = below => (state = (state * 48271) % 2147483647) % below

process.on('disconnect', () => process.exit())
const db = facts(await connect(process.env.RANGEMESH_INVITE, { timeout: 60_000 }), 'chaos')

async function change(tx) {
  const group = `GROUP${random(20)}`
  const x = tx.create(group)
  tx.add(x, 'SCORE', random(1000))
  tx.add(x, 'TEXT', String(random(1000)).padEnd(600, '.'))
  const others = await tx.objectsIn(group, { limit: 4, reverse: random(2) === 0 }).toArray()
  for (const other of others)
    tx.add(...(random(2) === 0 ? [x, 'KNOWS', other] : [other, 'KNOWS', x]))
  const victim = others[random(others.length)]
  if (random(3) === 0) tx.destroy(victim)
  else
    for (const score of await tx.related(victim, 'SCORE').toArray())
      tx.remove(victim, 'SCORE', score)
  return tx.create('RECEIPT').id
}

// Several writes at once, so that a kill nearly always lands in the middle of a commit.
await Promise.all(
  [1, 2, 3].map(async () => {
    for (;;) {
      try {
        process.send(await db.write(change))
      } catch (error) {
        if (!TOLERATED.includes(error.code)) throw error
      }
    }
  })
)
