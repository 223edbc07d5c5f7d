import assert from 'node:assert/strict'
import { sharedMesh } from '../support/shared-mesh.js'

describe('a prefix', () => {
  const mesh = sharedMesh(1)

  it('may end in 0xff, and with other bounds gives the intersection, which may be empty', async () => {
    const space = mesh.client.space('bytes', { keys: 'bytes' })
    const bytes = hex => Buffer.from(hex, 'hex')
    await space.load(
      ['01fe', '01ff', '01ff00', '01ffff', '02', 'ff', 'ffff'].map(hex => ({
        key: bytes(hex),
        value: hex
      }))
    )
    const cases = [
      [{ prefix: '01ff' }, ['01ff', '01ff00', '01ffff']],
      [{ prefix: 'ff' }, ['ff', 'ffff']],
      [{ prefix: '01ff', gte: '01ff00' }, ['01ff00', '01ffff']],
      [{ prefix: '01ff', gte: '00', lt: '01ffff' }, ['01ff', '01ff00']],
      [{ prefix: '01ff', gte: '02' }, []],
      [{ gte: 'ff', lt: '02' }, []]
    ]
    for (const [given, expected] of cases) {
      const bounds = Object.fromEntries(
        Object.entries(given).map(([name, hex]) => [name, bytes(hex)])
      )
      assert.deepEqual(
        (await space.scan(bounds).toArray()).map(({ value }) => value),
        expected,
        JSON.stringify(given)
      )
    }
  })
})
