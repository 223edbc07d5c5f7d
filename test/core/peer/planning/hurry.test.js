import assert from 'node:assert/strict'
import { REPORT_GAP_MS } from '../../../../dist/limits.js'
import { simulate } from '../../../simulation/mesh.js'
import { filled } from '../../../simulation/stories.js'

describe('a caller that waits for the mesh to settle', () => {
  it('has the first move begun without a wait for the next report', () =>
    simulate(async mesh => {
      const { world, wire } = mesh
      const db = await filled(mesh, 3, 30)
      let shiftedAt
      wire.on('sent', ({ type }) => type === 'shift' && (shiftedAt ??= world.now))
      const waits = []
      for (let round = 1; round <= 6; round++) {
        await world.sleep(world.random.int(REPORT_GAP_MS))
        const keys = Array.from({ length: 15 * 2 ** round }, (_, i) => `z${round}/${i}`)
        shiftedAt = undefined
        await db.batch(keys.map(key => ({ type: 'put', key, value: '' })))
        const askedAt = world.now
        await db.settled()
        waits.push(shiftedAt - askedAt)
      }
      assert.ok(Math.max(...waits) < REPORT_GAP_MS / 4, `after ${waits.join(', ')} ms`)
    }))
})
