import assert from 'node:assert/strict'
import { FORMAT } from '../../../dist/layers/tables/storage/format.js'
import { needsThisVersion } from '../../../dist/layers/tables/wire/messages.js'

describe('a worker of version 1', () => {
  const share = { table: { format: FORMAT }, pieces: [], condition: [], since: 0 }
  const input = { ...share, keys: [{ column: 'id', also: [], axis: 0 }], optional: false }

  it('may serve a plain select or join', () => {
    assert.equal(needsThisVersion({ type: 'read', ...share }), false)
    assert.equal(needsThisVersion({ type: 'stage', inputs: [input, input] }), false)
  })

  it('may not serve a select or join of a snapshot', () => {
    const loan = 'a snapshot'
    assert.equal(needsThisVersion({ type: 'read', ...share, loan }), true)
    assert.equal(needsThisVersion({ type: 'stage', inputs: [{ ...input, loan }, input] }), true)
  })
})
