import assert from 'node:assert/strict'
import { STRAIN } from '../../../dist/platform/net/limits.js'
import { Strain } from '../../../dist/platform/net/strain.js'

const { fromMs, mostStretch, halfLifeMs } = STRAIN

describe('the waits before a connection is given up', () => {
  it('stay as they are while handshakes are quick', () => {
    const strain = new Strain()
    strain.onHandshake(0, fromMs / 2)
    assert.equal(strain.stretch(fromMs), 1)
  })

  it('grow with the slowest handshake, up to a bound, and shrink again', () => {
    const strain = new Strain()
    const now = 4 * fromMs
    strain.onHandshake(0, now)
    strain.onHandshake(now - 1, now)
    assert.equal(strain.stretch(now), 4)
    assert.equal(strain.stretch(now + halfLifeMs), 2)
    assert.equal(strain.stretch(now + 3 * halfLifeMs), 1)
    strain.onHandshake(0, 1000 * fromMs)
    assert.equal(strain.stretch(1000 * fromMs), mostStretch)
  })
})
