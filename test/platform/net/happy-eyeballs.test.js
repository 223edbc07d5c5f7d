import assert from 'node:assert/strict'
import { race } from '../../../dist/platform/net/connection-manager/happy-eyeballs.js'
import { until } from '../../support/edge.js'

describe('a race of routes', () => {
  it('fails once each route has, also while one is being tried again', async () => {
    const attempts = []
    const attempt = route => new Promise((_, reject) => attempts.push(() => reject(route)))
    const raced = race({ routes: () => ['a', 'b'], attempt }, new AbortController().signal)
    await until(() => attempts.length === 2)
    attempts[0]()
    await until(() => attempts.length === 3)
    attempts[1]()
    await assert.rejects(raced, { errors: ['a', 'b'] })
  })
})
