import assert from 'node:assert/strict'
import { simulate } from '../../simulation/mesh.js'
import { entries, filled, keyOf, onFirst } from '../../simulation/stories.js'

describe('a clear whose reply is lost', () => {
  for (const side of ['low', 'high']) {
    it(`is not applied again after its ${side} keys have moved`, () =>
      simulate(async mesh => {
        const db = await filled(mesh, 2, 200, { replicas: 1 })
        for (const { disk } of mesh.machines) disk.shortPages = false
        const first = side === 'low' ? 110 : 10
        const caller = mesh.client()
        const isAnswer = ({ reply }) => reply?.type === 'cleared'
        const lost = onFirst(mesh, isAnswer, () => 'drop')
        await db.configure({ slack: 1000 })
        const clearing = caller.db.clear(
          { gte: keyOf(first), lt: keyOf(first + 80) },
          { timeout: 60_000 }
        )
        await lost
        const heal = mesh.wire.cut(from => from === caller.machine)
        await db.load(entries(80, first, 'new'))
        await db.load(
          entries(80).map(({ key }) => ({ key: (side === 'low' ? 'z' : 'a') + key, value: '' }))
        )
        await db.configure({ slack: 4 })
        await db.settled()
        assert.notEqual(mesh.ownerOf(keyOf(first)), mesh.ownerOf(keyOf(first + 79)))
        heal()
        await clearing
        assert.equal(await db.count({ gte: keyOf(first), lt: keyOf(first + 80) }), 80)
      }))
  }
})
