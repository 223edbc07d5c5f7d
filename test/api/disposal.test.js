import assert from 'node:assert/strict'
import { transform } from 'esbuild'
import { connect, createPeer } from 'rangemesh'
import { sharedMesh } from '../support/shared-mesh.js'

// Node 20 lacks the syntax, so it is compiled as a program for it would be.
const SOURCE =
  'export default async (open, use) => { await using it = await open(); return await use(it) }'

describe('await using', () => {
  const mesh = sharedMesh(1)
  let using
  before(async () => {
    const { code } = await transform(SOURCE, { target: 'node20', format: 'esm' })
    using = (await import(`data:text/javascript,${encodeURIComponent(code)}`)).default
  })
  const leftBy = open => using(open, it => ({ it })).then(({ it }) => it)

  it('closes a peer and a client', async () => {
    for (const open of [createPeer, () => connect(mesh.invite)]) {
      await assert.rejects((await leftBy(open)).get('k'), { code: 'CLOSED' })
    }
  })

  it('closes a snapshot, and ends a watch', async () => {
    const snapshot = await leftBy(() => mesh.client.snapshot())
    await assert.rejects(snapshot.get('k'), { code: 'CLOSED' })
    const changes = await leftBy(() => mesh.client.watch())
    assert.equal((await changes[Symbol.asyncIterator]().next()).done, true)
  })

  it('releases a lock when the block throws', async () => {
    const take = () => mesh.client.lock('job', { ttl: 3_600_000 })
    await assert.rejects(
      using(take, () => assert.fail('broken')),
      /broken/
    )
    assert.equal((await leftBy(take)).signal.aborted, true)
  })
})
