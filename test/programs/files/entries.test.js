import assert from 'node:assert/strict'
import { toEntry } from '../../../dist/programs/files/entries.js'

describe('the key of an imported row', () => {
  function keyOf(...parts) {
    const cells = new Map(parts.map((part, at) => [`column ${at}`, part]))
    return toEntry({ line: 1, cells }, { key: [...cells.keys()] }).key
  }

  it('is its cells with / between them', () => {
    assert.equal(keyOf('a/b'), 'a/b')
    assert.equal(keyOf('50%', 'x', 'y/z'), '50%/x/y/z')
    assert.equal(keyOf('x/y', 'z'), 'x%2Fy/z')
  })

  it('differs for different cells', () => {
    const bits = ['', 'x', '/', '%', '2F', '25', '%2F', '%25']
    const cells = [...new Set(bits.flatMap(one => bits.map(other => one + other)))]
    const keys = cells.flatMap(one =>
      cells.flatMap(other => [keyOf(one, other, 'z'), keyOf(one, 'z', `${other}!`)])
    )
    assert.equal(new Set(keys).size, keys.length)
  })
})
