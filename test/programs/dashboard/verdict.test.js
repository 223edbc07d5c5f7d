import assert from 'node:assert/strict'
import { bandOf } from '../../../dist/programs/band.js'
import { verdictOn } from '../../../dist/programs/dashboard/page/verdict.js'

/** A settled mesh with these numbers of keys, where `null` is a peer that is down. */
function meshOf(loads, { settings, ...changes } = {}) {
  const peers = loads.map((keys, at) => ({
    name: 'abcd'[at],
    state: keys === null ? 'down' : 'up',
    keys: keys ?? 0,
    bytes: 10 * keys,
    work: keys ?? 0,
    weight: 1,
    load: (settings?.balance === 'bytes' ? 10 : 1) * keys
  }))
  const [owner, ...copies] = peers.filter(peer => peer.state === 'up').map(peer => peer.name)
  return {
    peers,
    ranges: [{ owner, copies: copies.slice(0, 2) }],
    settled: true,
    reasons: [],
    survives: 'any one peer',
    advice: null,
    moving: [],
    imbalance: Math.max(...loads) / Math.min(...loads.filter(keys => keys !== null)),
    settings: { balance: 'keys', epsilon: 0.25, slack: 64, replicas: 3, ...settings },
    ...changes
  }
}

const on = status => verdictOn(status, bandOf(status))
const headline = status => `${on(status).mood}: ${on(status).verdict}`

describe("the dashboard's verdict", () => {
  it('calls a mesh balanced only within epsilon or slack, and says when it is slack', () => {
    const balanceOf = (...mesh) => on(meshOf(...mesh)).reasons[0]
    assert.equal(balanceOf([1000, 1250]), 'Balanced and still.')
    assert.equal(balanceOf([5]), 'Balanced and still.')
    assert.match(balanceOf([10, 74]), /^Balanced.*slack.*64 keys/)
    assert.match(balanceOf([10, 74], { settings: { balance: 'bytes' } }), /^Balanced.*slack/)
    assert.match(balanceOf([10, 75]), /^The loads are uneven/)
    assert.match(balanceOf([1, 3], { settings: { balance: 'work' } }), /^The loads are uneven/)
  })

  it('is red only while a peer that is down leaves copies missing', () => {
    const short = { settled: false, ranges: [{ owner: 'a', copies: ['b', 'd'] }] }
    const moving = { settled: false, moving: [{}] }
    assert.equal(headline(meshOf([9, 9, 9, null], short)), 'bad: 1 peer down')
    assert.equal(headline(meshOf([9, 9, 9, null])), 'good: Healed, with 1 peer down')
    assert.equal(headline(meshOf([9, 9, 9, null], moving)), 'busy: Rebalancing')
  })

  it('names every peer that is down, and says what the mesh would survive', () => {
    const { reasons } = on(meshOf([9, null, null, null], { reasons: ['b is down', 'c is down'] }))
    assert.deepEqual(reasons.slice(2), [
      ...['b is down', 'c is down', 'd is down'],
      'It survives the loss of any one peer.'
    ])
  })

  it('does not call it healed when too few peers are left for the copies', () => {
    const status = meshOf([9, 9, null])
    assert.equal(headline(status), 'busy: Settled, with 1 peer down')
    assert.equal(on(status).reasons[1], 'Each key is on 2 peers, not 3.')
  })
})
