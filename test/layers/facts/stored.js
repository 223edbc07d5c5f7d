import assert from 'node:assert/strict'
import { ofLayer } from '../../../dist/model/keys/codec.js'
import { encodeTuple } from '../../../dist/model/keys/tuple.js'

export async function storedKeys(handle, name) {
  const space = handle.space(`facts/1/${name}`, ofLayer({ keys: 'tuple', values: 'bytes' }))
  return (await space.scan().toArray()).map(({ key }) => key)
}

/**
 * The keys that must be stored if `key` is. Written from the documented format, not with the code
 * under test.
 */
function companions([subfile, ...rest]) {
  if (subfile === 'b') {
    const [part, name, head, digest, x] = rest
    return [part === 'c' ? ['a', head, 'c', name] : ['a', x, 'd', name, 'v', head, digest]]
  }
  const [x, part, name, target, y, digest] = rest
  if (subfile === 'c' || part === undefined) return [['a', x]]
  if (part === 'c')
    return [
      ['a', x],
      ['b', 'c', name, x]
    ]
  if (target === 'o')
    return [
      ['a', x],
      ['a', y, part === 'd' ? 'i' : 'd', name, 'o', x]
    ]
  return [
    ['a', x],
    ['b', 'v', name, y, digest, x],
    ...(digest === '' ? [] : [['c', x, name, digest]])
  ]
}

/** Every fact has its inverse, its objects and its long value, and no long value is left over. */
export function assertWhole(keys) {
  const present = new Set(keys.map(encodeTuple))
  for (const key of keys) {
    for (const companion of companions(key))
      assert.ok(
        present.has(encodeTuple(companion)),
        `${key.join(' ')} is stored without ${companion.join(' ')}`
      )
  }
  assert.equal(
    keys.filter(key => key[0] === 'c').length,
    keys.filter(key => key[0] === 'b' && key[1] === 'v' && key[4] !== '').length
  )
}
