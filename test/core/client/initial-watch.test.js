import assert from 'node:assert/strict'
import { simulate } from '../../simulation/mesh.js'
import { entries, filled, keyOf } from '../../simulation/stories.js'

describe('a watch of what is there', () => {
  it('gives each change once: in what it reads, or after "ready"', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 90)
      const seen = []
      const watch = await db.watch({ initial: true })
      for await (const change of watch) {
        if (change.value === 'end') break
        if (seen.push(change) > 1) continue
        // The first key has been read, and the last two have not.
        await Promise.all([db.put(keyOf(0), 'new'), db.put(keyOf(88), 'new'), db.delete(keyOf(89))])
        await mesh.add()
        await db.settled()
        await db.put(keyOf(0), 'end')
      }
      const there = [...entries(88), { key: keyOf(88), value: 'new' }]
      assert.deepEqual(seen, [
        ...there.map(entry => ({ type: 'put', ...entry })),
        { type: 'ready' },
        { type: 'put', key: keyOf(0), value: 'new' }
      ])
    }))

  it('is ready at once for an empty range, and ends on close', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 1, 5)
      for (const bounds of [{ prefix: 'none' }, { gt: 'b', lt: 'a' }]) {
        const watch = await db.watch({ ...bounds, initial: true })
        const seen = []
        for await (const change of watch) {
          seen.push(change)
          watch.close()
        }
        assert.deepEqual(seen, [{ type: 'ready' }])
      }
      await assert.rejects(db.watch({ initial: 1 }), /initial must be true or false/)
    }))
})
