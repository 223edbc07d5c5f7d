import assert from 'node:assert/strict'
import { ADAPTIVE_TIMEOUT } from '../../../dist/platform/net/limits.js'
import { AdaptiveTimeout } from '../../../dist/platform/net/connection-manager/adaptive-timeout.js'

const { fromMs, mostFactor, halfLifeMs } = ADAPTIVE_TIMEOUT

describe('the waits before a connection is given up', () => {
  it('stay as they are while handshakes are quick', () => {
    const timeouts = new AdaptiveTimeout()
    timeouts.onHandshake(0, fromMs / 2)
    assert.equal(timeouts.factor(fromMs), 1)
  })

  it('grow with the slowest handshake, up to a bound, and shrink again', () => {
    const timeouts = new AdaptiveTimeout()
    const now = 4 * fromMs
    timeouts.onHandshake(0, now)
    timeouts.onHandshake(now - 1, now)
    assert.equal(timeouts.factor(now), 4)
    assert.equal(timeouts.factor(now + halfLifeMs), 2)
    assert.equal(timeouts.factor(now + 3 * halfLifeMs), 1)
    timeouts.onHandshake(0, 1000 * fromMs)
    assert.equal(timeouts.factor(1000 * fromMs), mostFactor)
  })
})
