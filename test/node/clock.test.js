import assert from 'node:assert/strict'
import { mock } from 'node:test'
import { createClock } from '../../dist/node/real-world.js'

describe('the real clock', () => {
  it('waits longer than one timer can, and can be cancelled all the while', () => {
    const longest = 2 ** 31 - 1
    const ran = []
    mock.timers.enable({ apis: ['setTimeout'] })
    try {
      const clock = createClock()
      clock.after(longest + 1000, () => ran.push('kept'))
      const cancel = clock.after(longest + 1000, () => ran.push('cancelled'))
      mock.timers.tick(longest)
      assert.deepEqual(ran, [])
      cancel()
      mock.timers.tick(1000)
      assert.deepEqual(ran, ['kept'])
    } finally {
      mock.timers.reset()
    }
  })
})
