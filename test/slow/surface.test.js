import assert from 'node:assert/strict'
import { currentSurface, promisedSurface } from '../compatibility/surface.js'

describe('what programs rely on', () => {
  let current

  before(async () => {
    current = await currentSurface()
  })

  it('has lost and changed nothing', () => {
    assert.deepEqual(
      promisedSurface().filter(line => !current.includes(line)),
      []
    )
  })

  it('has gained nothing that the report lacks (npm run surface adds it)', () => {
    const promised = promisedSurface()
    assert.deepEqual(
      current.filter(line => !promised.includes(line)),
      []
    )
  })
})
