import assert from 'node:assert/strict'
import { createPeer } from 'rangemesh'
import { gate, numbered, sharedMesh } from '../support/shared-mesh.js'

describe('load', () => {
  const mesh = sharedMesh(3)
  afterEach(() => mesh.client.clear())

  it('writes an async iterable, reports its progress, and resolves to the number of entries', async () => {
    const entries = numbered('', 10_000)
    const progress = []
    async function* source() {
      yield* entries
    }
    assert.equal(
      await mesh.client.load(source(), { onProgress: written => progress.push(written) }),
      entries.length
    )
    assert.ok(progress.length > 1)
    assert.deepEqual(
      progress,
      progress.toSorted((a, b) => a - b)
    )
    assert.equal(progress.at(-1), entries.length)
    assert.deepEqual(await mesh.client.scan().toArray(), entries)
  })

  it('keeps the last value of a key, also when the values travel in different requests', async () => {
    const entries = Array.from({ length: 20 }, (_, round) =>
      numbered('', 1000, () => String(round))
    ).flat()
    assert.equal(await mesh.client.load(entries), entries.length)
    assert.deepEqual(await mesh.client.scan().toArray(), entries.slice(-1000))
  })

  async function assertTellsCount(db, entries, code) {
    const error = await db.load(entries).catch(error => error)
    const count = await db.count()
    assert.ok(count > 0)
    assert.equal(error.code, code)
    assert.match(error.message, new RegExp(`The load wrote ${count} entries,`))
  }

  it('says how many entries it wrote before the mesh was full', async () => {
    const peer = await createPeer({ capacity: 50_000 })
    try {
      await assertTellsCount(peer, numbered('', 10_000), 'FULL')
    } finally {
      await peer.close()
    }
  })

  it('says how many it wrote before an entry that it cannot take', () =>
    assertTellsCount(mesh.client, [...numbered('', 3000), { key: 'bad' }], 'INVALID_ARGUMENT'))

  it('passes on the error of its source', async () => {
    const broken = new Error('The source broke.')
    function* source() {
      yield* numbered('', 10)
      throw broken
    }
    await assert.rejects(mesh.client.load(source()), error => error === broken)
  })

  it('reads an endless source only a bounded way ahead, and closes it when aborted', async () => {
    const controller = new AbortController()
    let read = 0
    const closed = gate()
    function* source() {
      try {
        for (;;) yield { key: String(read++ % 100), value: '' }
      } finally {
        closed.open()
      }
    }
    await assert.rejects(
      mesh.client.load(source(), {
        signal: controller.signal,
        onProgress: () => controller.abort()
      }),
      { name: 'AbortError' }
    )
    await closed
    assert.ok(read < 100_000, `it read ${read} entries`)
  })

  it('refuses an onProgress that is no function before it writes', async () => {
    await assert.rejects(
      mesh.client.load([{ key: 'unwritten', value: 'v' }], { onProgress: true }),
      { code: 'INVALID_ARGUMENT' }
    )
    assert.equal(await mesh.client.get('unwritten'), undefined)
  })
})
