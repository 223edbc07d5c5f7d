import assert from 'node:assert/strict'
import { simulate } from '../simulation/mesh.js'
import { filled, keyOf } from '../simulation/stories.js'

const MiB = 1024 * 1024

function bytesOf({ disk }, prefix) {
  const texts = [...disk.records].filter(([name]) => name.startsWith(prefix))
  return texts.reduce((bytes, [, text]) => bytes + text.length, 0)
}

describe('what a peer keeps for its callers', () => {
  it('stays bounded while one write of a client is stuck, and that client then goes on', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 2, 100, { replicas: 1 })
      const [low, high] = [0, 99].map(i => mesh.ownerOf(keyOf(i)))
      await db.getMany([keyOf(0), keyOf(99)])
      const heal = mesh.wire.cut((from, to) => from.id === '' && to === high)
      const stuck = db.put(keyOf(99), 'new', { timeout: 100_000 })
      await mesh.world.sleep(20)
      const write = () => db.load([{ key: 'a'.repeat(4000), value: '' }], { timeout: 2000 })
      const writeMany = async () => {
        for (let i = 0; i < 6000; i++) await write()
      }
      await assert.rejects(writeMany(), { code: 'UNAVAILABLE' })
      assert.ok(bytesOf(low, 'receipt/') < 34 * MiB)
      heal()
      await stuck
      await write()
      assert.ok(bytesOf(low, 'receipt/') < MiB)
    }))

  it('stays bounded under many large commits at once, which all get through', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 1, 1)
      const value = 'x'.repeat(MiB)
      const intents = new Set()
      let most = 0
      mesh.on('synced', (_, name, text) => {
        if (!name.startsWith('intents/')) return
        if (text === null) intents.delete(name)
        else most = Math.max(most, intents.add(name).size)
      })
      const commit = caller => {
        const writes = Array.from({ length: 60 }, (_, i) => ({
          type: 'put',
          key: `${caller}/${i}`,
          value
        }))
        return mesh.client().db.batch(writes, { timeout: 60_000 })
      }
      await Promise.all(Array.from('abcdef', commit))
      // Several at a time, within half of the callers' memory. The largest may always go on.
      assert.ok(most > 2 * 60 && most <= 256 + 60, `${most} MiB of intents`)
      assert.equal(await db.count(), 361)
    }))
})
