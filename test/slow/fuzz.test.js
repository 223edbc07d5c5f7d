import assert from 'node:assert/strict'
import { fuzzAsGuest } from '../support/fuzz-guest.js'

describe('a guest that sends nonsense', () => {
  it('stops and stalls no peer, and sees and changes nothing outside its grant', async () => {
    const tally = await fuzzAsGuest(1, round => round < 6)
    for (const outcome of ['done', 'moved', 'FORBIDDEN', 'answers of workers']) {
      assert.ok(tally.get(outcome) > 0, `Seed 1 never came to: ${outcome}`)
    }
  })
})
