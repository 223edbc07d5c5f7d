import assert from 'node:assert/strict'
import { Receipts } from '../../../dist/core/peer/holding/receipts.js'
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

describe('the receipt of a write to many keys', () => {
  const WRITE = { session: 'a', n: 7, floor: 7, low: 'a', high: 'z', ok: true }
  const PARTS = ['af', 'fm', 'ms', 'sz', 'am', 'mz'].map(([low, high]) => ({ low, high }))

  /** A peer's receipts, and their records on its disk. */
  function holder() {
    const receipts = new Receipts({ now: () => 0 }, { charge() {}, fits: () => true })
    const disk = new Map()
    const change = step => {
      const records = []
      step(records)
      for (const [name, text] of records) {
        if (text === null) disk.delete(name)
        else disk.set(name, text)
      }
    }
    return { receipts, disk, change }
  }

  it('does not multiply as parts of them go back and forth', () => {
    const holders = [holder(), holder()]
    for (const { receipts, change } of holders) change(records => receipts.add(WRITE, records))
    for (let move = 0; move < 200; move++) {
      const [from, to] = move % 2 === 0 ? holders : holders.toReversed()
      const part = PARTS[(move >> 1) % PARTS.length]
      to.change(records => to.receipts.replace(part, from.receipts.within(part), records))
      assert.equal(to.disk.size, 1, `after move ${move}`)
      assert.deepEqual(to.receipts.of(WRITE), [WRITE])
    }
  })

  it("leaves its client's floor on disk when no key is left to it", async () => {
    const { receipts, disk, change } = holder()
    change(records => receipts.add(WRITE, records))
    change(records => receipts.replace(WRITE, [], records))
    const restarted = holder().receipts
    await restarted.load({ records: async () => [...disk] })
    assert.equal(restarted.isSpent({ session: 'a', n: 6 }), true)
    assert.equal(restarted.within(WRITE).length, 1)
  })
})
