import assert from 'node:assert/strict'
import fc from 'fast-check'
import { connect } from 'rangemesh'
import { RangemeshDatastore } from 'rangemesh/datastore'
import { facts } from 'rangemesh/facts'
import { RangemeshLevel } from 'rangemesh/level'
import { tables } from 'rangemesh/tables'
import { internalsOf } from '../../dist/core/client/internals.js'
import { layerHostOf } from '../../dist/core/client/layer-host.js'
import { findTable } from '../../dist/layers/tables/storage/catalog.js'
import { PROTOCOL } from '../../dist/layers/tables/wire/protocol-id.js'
import { Rights } from '../../dist/model/access/rights.js'
import { fromArray } from '../../dist/model/keys/bytes.js'
import { EVERYTHING, withPrefix } from '../../dist/model/keys/range.js'
import { prefixOf } from '../../dist/model/keys/spaces.js'
import { scope } from '../support/edge.js'
import { sharedMesh } from '../support/shared-mesh.js'
import { SEED } from '../support/tables.js'

const RESERVED = { code: 'INVALID_ARGUMENT', message: /is reserved for/ }
const grantOf = scope => ({ access: 'write', spaces: [], facts: [], tables: false, ...scope })

describe('the name of a space, table or database of facts', () => {
  const mesh = sharedMesh(1)
  const { closing } = scope()
  /** The spaces of a table, a database and a lock that belong to someone else. */
  let theirs

  const stored = async () =>
    new Map(
      (await internalsOf(mesh.client).raw.scan().toArray()).map(({ key, value }) => [
        fromArray(key),
        fromArray(value)
      ])
    )

  before(async () => {
    const { client } = mesh
    await (await tables(client).create('theirs', { grid: ['id'] })).insert([{ id: 1 }])
    await facts(client, 'theirs').write(tx => tx.create('FILM'))
    await (await client.lock('theirs')).release()
    await client.space('theirs').put('key', 'value')
    await client.put('key', 'value')
    const { id } = await findTable(client, 'theirs', {})
    theirs = ['rangemesh/tables', `rangemesh/tables/${id}`, 'facts/1/theirs', 'rangemesh/locks']
  })

  it('is refused wherever a space is named, if it is reserved', async () => {
    const { client } = mesh
    const snapshot = await client.snapshot()
    for (const name of [...theirs, 'rangemesh/tables/']) {
      assert.throws(() => client.space(name), RESERVED)
      assert.throws(() => snapshot.space(name), RESERVED)
      assert.throws(() => new RangemeshLevel(client, { name }), RESERVED)
      assert.throws(() => new RangemeshDatastore(client, { name }), RESERVED)
      await assert.rejects(
        client.transaction(tx => tx.space(name)),
        RESERVED
      )
      await assert.rejects(client.createInvite({ name, access: 'read', spaces: [name] }), RESERVED)
    }
    await snapshot.close()
  })

  it('gives nothing to a grant that was stored with a reserved name', () => {
    for (const name of [...theirs, 'rangemesh/tables/']) {
      const rights = new Rights(grantOf({ spaces: [name] }))
      assert.ok(!theirs.some(space => rights.covers(withPrefix(prefixOf(space)))), name)
      assert.deepEqual(rights.blur([EVERYTHING]), [EVERYTHING])
    }
  })

  it('opens the workers of tables to no grant of spaces or facts', async () => {
    const invite = await mesh.client.createInvite({
      name: 'near',
      access: 'read',
      spaces: [null, 'rangemesh', 'rangemesh/', 'rangemesh/tables.', 'rangemesh/tables0'],
      facts: ['../../rangemesh/tables']
    })
    const { placement, channels } = layerHostOf(await closing(connect(invite)))
    const [member] = (await placement('rangemesh')).members
    await assert.rejects(async () => {
      const channel = await channels.open(member, PROTOCOL)
      await channel.send(['{"type":"next"}', ''])
      await channel[Symbol.asyncIterator]().next()
    })
  })

  it(`reaches no key of another, whatever it is (SEED=${SEED})`, async () => {
    const { client } = mesh
    const before = await stored()
    const start = fc.constantFrom('', 'theirs', 'facts/1/', 'rangemesh/tables/', ...theirs)
    const end = fc.string({
      unit: fc.constantFrom('/', '.', '0', 'k', 's', '\0', '\x01', 'ÿ', '\u{10ffff}', '\ud83d'),
      maxLength: 2
    })
    const names = fc
      .tuple(start, fc.constantFrom(undefined, undefined, -1, -7), end)
      .map(([start, cut, end]) => start.slice(0, cut) + end)
      .filter(name => name !== 'theirs')

    /** Each uses the name in all ways, and finds only what it has put there itself. */
    const uses = {
      async space(name) {
        const space = client.space(name)
        const snapshot = await client.snapshot()
        assert.deepEqual([await space.count(), await snapshot.space(name).count()], [0, 0])
        await snapshot.close()
        for await (const { type } of await space.watch({ initial: true })) {
          assert.equal(type, 'ready')
          break
        }
        await space.put('key', 'mine')
        await space.clear()
      },
      async facts(name) {
        const db = facts(client, name)
        assert.deepEqual(await db.objectsIn('FILM').toArray(), [])
        const film = await db.write(tx => tx.create('FILM'))
        await db.write(tx => tx.destroy(film))
      },
      async table(name) {
        const table = await tables(client).create(name)
        assert.deepEqual(await table.select().toArray(), [])
        await table.insert([{ id: 2 }])
        await tables(client).drop(name)
      },
      grant(name) {
        const rights = new Rights(grantOf({ spaces: [name], facts: [name] }))
        assert.deepEqual(
          [...before.keys()].filter(key => rights.has(key)),
          []
        )
      }
    }
    const property = fc.asyncProperty(names, async name => {
      for (const use of Object.values(uses)) {
        try {
          await use(name)
        } catch (error) {
          if (error.code !== 'INVALID_ARGUMENT') throw error
        }
      }
      assert.deepEqual(await stored(), before)
    })
    await fc.assert(property, { seed: SEED, numRuns: 60, examples: theirs.map(name => [name]) })
  })
})
