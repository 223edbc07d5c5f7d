// Libraries that put all that they are given into one Level batch.
import assert from 'node:assert/strict'
import { MemoryLevel } from 'memory-level'
import { Quadstore } from 'quadstore'
import { RangemeshLevel } from 'rangemesh/level'
import { startCluster } from 'rangemesh/testing'
import { DataFactory } from 'rdf-data-factory'
import { SearchIndex } from 'search-index'
import { times } from '../support/tables.js'

describe('libraries on rangemesh/level', function () {
  this.timeout(300_000)
  let cluster, client
  before(async () => {
    cluster = await startCluster({ peers: 3 })
    client = await cluster.connect()
  })
  after(() => cluster?.stop())

  it('quadstore puts and deletes 20,000 quads at once, which is 120,000 writes', async () => {
    const dataFactory = new DataFactory()
    const node = name => dataFactory.namedNode(`http://example.org/${name}`)
    const quads = times(20_000, n =>
      dataFactory.quad(node(`thing/${n}`), node(`property/${n % 20}`), dataFactory.literal(`${n}`))
    )
    const store = new Quadstore({
      backend: new RangemeshLevel(client, { name: 'quads' }),
      dataFactory
    })
    await store.open()

    await store.multiPut(quads)
    assert.equal(await client.space('quads').count(), 120_000)
    assert.equal((await store.get({ predicate: node('property/7') })).items.length, 1000)
    const {
      items: [found]
    } = await store.get({ subject: node('thing/19999') })
    assert.ok(found.equals(quads.at(-1)))

    await store.multiDel(quads)
    assert.equal(await client.space('quads').count(), 0)
    await store.close()
  })

  it('search-index takes 5,000 documents at once, and finds what it finds in memory', async () => {
    const documents = times(5000, n => ({
      _id: String(n),
      title: `word${n} group${n % 50}`,
      body: `common shade${n % 7} rare${n}`
    }))
    class OnMesh extends RangemeshLevel {
      constructor(name, options) {
        super(client, { ...options, name })
      }
    }
    class InMemory extends MemoryLevel {
      constructor(name, options) {
        super(options)
      }
    }
    async function search(Level) {
      const index = new SearchIndex({ name: 'search', Level })
      await index.PUT(documents)
      assert.equal(await index.DOCUMENT_COUNT(), 5000)
      const { RESULT } = await index.SEARCH(['group7', 'shade3'])
      return RESULT.map(({ _id }) => _id).sort()
    }
    const found = await search(OnMesh)
    assert.equal(found.length, 14)
    assert.deepEqual(found, await search(InMemory))
  })
})
