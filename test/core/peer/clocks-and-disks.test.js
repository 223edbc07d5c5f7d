import assert from 'node:assert/strict'
import { simulate } from '../../simulation/mesh.js'
import { entries, filled, isolate, keyOf, settledAndEqual } from '../../simulation/stories.js'

const KEY = keyOf(50)

describe('an owner that was replaced while it stood still', () => {
  const absences = {
    'a pause': {},
    sleep: { asleep: true },
    'a pause in which its wall clock jumped forward': { jumpMs: 3_600_000 },
    'a pause in which its wall clock jumped back': { jumpMs: -3_600_000 }
  }
  for (const [absence, { asleep, jumpMs = 0 }] of Object.entries(absences)) {
    it(`acknowledges no write and serves no read after ${absence}, and rejoins by itself`, () =>
      simulate(async mesh => {
        const db = await filled(mesh, 3, 100)
        const [reader, writer] = [mesh.client().db, mesh.client().db]
        await Promise.all([reader.get(KEY), writer.get(KEY)])
        const owner = mesh.ownerOf(KEY)
        const heal = isolate(mesh, owner)
        const waking = owner.process.pause(5000, { asleep })
        owner.process.wallOffset += jumpMs
        await db.put(KEY, 'new')
        await waking

        const asked = new Set()
        const answered = new Set()
        mesh.wire.onMessage = ({ from, to, request, reply }) => {
          if (to === owner && from.id === '') asked.add(request.type)
          if (from === owner && to.id === '' && reply !== undefined)
            answered.add(`${request.type}: ${reply.type}`)
        }
        assert.deepEqual(await Promise.all([reader.get(KEY), writer.put(keyOf(51), 'new')]), [
          'new',
          undefined
        ])
        assert.ok(asked.has('get') && asked.has('write'), `It was asked ${[...asked]}`)
        assert.ok(
          !answered.has('get: values') && !answered.has('write: done'),
          `It answered ${[...answered]}`
        )

        heal()
        await settledAndEqual(mesh, db)
        assert.equal(mesh.ownerOf(KEY), owner)
        assert.deepEqual(await db.getMany([KEY, keyOf(51)]), ['new', 'new'])
      }))
  }
})

describe('the only holder of a key, when a write to its disk fails', () => {
  it('acknowledges nothing and says why, while the others carry on, and is whole when it starts again', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 100, { replicas: 1 })
      const owner = mesh.ownerOf(KEY)
      const elsewhere = [keyOf(0), keyOf(99)].find(key => mesh.ownerOf(key) !== owner)
      owner.disk.brokenFor = owner.process
      await assert.rejects(db.put(KEY, 'new'), { code: 'OUTCOME_UNKNOWN' })
      assert.match(owner.failure.message, /disk is broken/)
      await db.put(elsewhere, 'old')
      await mesh.start(owner)
      await settledAndEqual(mesh, db)
      assert.deepEqual(await db.scan().toArray(), entries(100))
    }))
})
