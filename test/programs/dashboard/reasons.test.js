import assert from 'node:assert/strict'
import { gathered } from '../../../dist/programs/dashboard/page/reasons.js'

describe("the dashboard's reasons", () => {
  it('say once what holds of several peers, whatever the words, and leave nothing out', () => {
    const reasons = [
      'a hums',
      'a b hums',
      'c waits for a',
      'c hums',
      '2 ranges are short of copies'
    ]
    assert.deepEqual(gathered(reasons, ['a', 'a b', 'c']), [
      'a (and 2 more) hums',
      'c waits for a',
      '2 ranges are short of copies'
    ])
  })
})
