import assert from 'node:assert/strict'
import { simulate } from '../../../simulation/mesh.js'
import { filled } from '../../../simulation/stories.js'

const WRITES = {
  put: (db, value) => db.put('a', value),
  batch: (db, value) => db.batch([{ type: 'put', key: 'a', value }])
}

describe('a transaction whose function writes a key that it has read', () => {
  for (const [name, write] of Object.entries(WRITES)) {
    it(`is soon told so, if that is a ${name} through the outer handle`, () =>
      simulate(async mesh => {
        const db = await filled(mesh, 3, 10)
        const startedAt = mesh.world.now
        let runs = 0
        const run = async tx => {
          await tx.get('a')
          await write(db, String(++runs))
          tx.put('b', 'never')
        }
        await assert.rejects(db.transaction(run), { code: 'CONFLICT', message: /outer handle/ })
        assert.ok(mesh.world.now - startedAt < 4000)
        assert.deepEqual(await db.getMany(['a', 'b']), [String(runs), undefined])
      }))
  }

  it('does not hold that write up for long, if it goes through another handle', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 10)
      const other = mesh.client().db
      const run = async tx => {
        await tx.get('a')
        await other.put('a', 'new', { timeout: 6000 })
        tx.put('b', 'never')
      }
      await assert.rejects(db.transaction(run, { timeout: 5000 }), { code: 'CONFLICT' })
    }))
})

describe('a write that times out', () => {
  it('blames a transaction if one has its key, and a holder only if one is silent', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 2, 10)
      const other = mesh.client().db
      let runs = 0
      await db.transaction(async tx => {
        await tx.get('a')
        if (++runs < 3) await other.put('a', String(runs))
        else await assert.rejects(other.put('a', '', { timeout: 1000 }), /waits for a transaction/)
        tx.put('b', '')
      })
      mesh.crash(mesh.machineOf(mesh.spanOf('a').copies[0]))
      await mesh.world.sleep(3000)
      await assert.rejects(other.put('a', '', { timeout: 2000 }), /waits for another holder/)
    }))
})
