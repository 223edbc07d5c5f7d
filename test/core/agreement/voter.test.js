import assert from 'node:assert/strict'
import { accept, NEW_VOTER, promise } from '../../../dist/core/agreement/voter.js'
import { diffSince } from '../../../dist/model/layout/diff.js'
import { foundingLayout } from '../../../dist/model/layout/layout.js'
import { DEFAULT_SETTINGS } from '../../../dist/model/layout/settings.js'

const known = { ...foundingLayout({ id: 'a' }, DEFAULT_SETTINGS), epoch: 4 }
const ballot = (round, run = 'a') => ({ round, run })
const vote = (round, epoch = 5) => ({ ballot: ballot(round), diff: { epoch } })

describe('a voter', () => {
  it('accepts nothing below what it has promised', () => {
    const { state } = promise(NEW_VOTER, known, 5, ballot(2, 'b'))
    assert.deepEqual(accept(state, known, vote(2)), {
      state,
      reply: { type: 'outvoted', ballot: ballot(2, 'b') }
    })
  })

  it('tells a later proposer what it voted for', () => {
    const { state } = accept(NEW_VOTER, known, vote(1))
    assert.deepEqual(promise(state, known, 5, ballot(2)).reply, { type: 'promised', vote: vote(1) })
  })

  it('answers a proposer that is behind with the decided layout', () => {
    assert.deepEqual(promise(NEW_VOTER, known, 4, ballot(9)).reply, {
      type: 'news',
      diff: diffSince(known, 3)
    })
  })

  it('keeps its vote on an epoch until it knows how that was decided', () => {
    const { state } = accept(NEW_VOTER, known, vote(1))
    assert.deepEqual(accept(state, known, vote(1, 6)), { state, reply: { type: 'busy' } })
    assert.deepEqual(promise(state, { epoch: 5 }, 6, ballot(1)).reply, {
      type: 'promised',
      vote: null
    })
  })
})
