import assert from 'node:assert/strict'
import { Repeats } from '../../../dist/programs/files/repeats.js'

describe('counting repeated keys', () => {
  it('counts each key after its first time', () => {
    const repeats = new Repeats()
    for (const key of ['a', 'b', 'a', '', 'a', '\0', '']) repeats.add(key)
    assert.equal(repeats.finish(), 3)
  })

  it('counts exactly when the keys outgrow its memory', () => {
    const repeats = new Repeats()
    for (let at = 0; at < 700_000; at++) repeats.add(`row/${at % 650_000}`)
    assert.equal(repeats.finish(), 50_000)
  })
})
