// Both promises, held against the released code itself. Only public entry points are used.
import assert from 'node:assert/strict'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { connect, createPeer } from 'rangemesh'
import { facts } from 'rangemesh/facts'
import { tables } from 'rangemesh/tables'
import { check } from '../compatibility/contents.js'
import { run } from '../support/command-line.js'
import { numbered, scope, until } from '../support/edge.js'
import { BUILD_TIMEOUT_MS, current, released } from '../support/released.js'

const NAMES = ['a', 'b', 'c']
const PATIENT = { timeout: 50_000 }

describe('the released version', function () {
  this.timeout(180_000)
  const { dir, closing } = scope()
  let old

  before(async function () {
    this.timeout(BUILD_TIMEOUT_MS)
    const { root, bin, load } = await released()
    // Its own copy of this file writes and reads through its own facts and tables.
    const contents = await import(pathToFileURL(join(root, 'test/compatibility/contents.js')))
    old = { bin, ...contents, ...(await load('rangemesh')) }
    Object.assign(old, await load('rangemesh/facts'), await load('rangemesh/tables'))
    assert.notEqual(old.connect, connect)
  })

  async function startMesh(create, folder, open = closing) {
    const peers = []
    for (const name of NAMES) {
      peers.push(await open(create({ dir: join(folder, name), name, join: peers.at(0)?.invite })))
    }
    await peers[0].settled(PATIENT)
    return peers
  }

  async function command(script, args, invite) {
    const { status, stdout, stderr } = await run(args, { script, invite })
    assert.equal(status, 0, stderr)
    return stdout
  }

  describe('has left a mesh and an export', () => {
    const shared = scope(after)
    let folder, invite

    before(async () => {
      folder = shared.dir()
      const peers = await startMesh(old.createPeer, folder, shared.closing)
      await old.fill(peers[0])
      await peers[0].settled(PATIENT)
      invite = peers[0].invite
      await command(old.bin, ['export', join(folder, 'export')], invite)
      for (const peer of peers) await peer.close()
    })

    it('whose directories open whole, and whose invite still lets in clients and peers', async () => {
      const peers = await startMesh(createPeer, folder)
      await check(peers[0])
      await check(await closing(connect(invite)))
      await old.check(await closing(old.connect(invite)))
      const newcomer = await closing(createPeer({ dir: dir(), name: 'd', join: invite }))
      const status = await newcomer.settled(PATIENT)
      assert.deepEqual(status.peers.map(peer => peer.name).sort(), [...NAMES, 'd'])
      await newcomer.put('new', 'value')
      assert.equal(await command(current().bin, ['get', 'new'], invite), 'value\n')
    })

    it('whose export is restored whole', async () => {
      const peer = await closing(createPeer())
      await command(current().bin, ['restore', join(folder, 'export')], peer.invite)
      await check(peer)
    })
  })

  it("says INCOMPATIBLE as a peer that meets today's, and so does today's", async () => {
    const [ours, theirs] = [await closing(createPeer()), await closing(old.createPeer())]
    await Promise.all([
      assert.rejects(old.createPeer({ join: ours.invite }), { code: 'INCOMPATIBLE' }),
      assert.rejects(createPeer({ join: theirs.invite }), { code: 'INCOMPATIBLE' })
    ])
    assert.equal((await ours.status()).peers.length, 1)
  })

  it('is upgraded while one of its clients commits across ranges', async () => {
    const folder = dir()
    const peers = await startMesh(old.createPeer, folder)
    const db = await closing(old.connect(peers[0].invite))
    await db.load(numbered(600))
    await db.settled(PATIENT)
    const ends = [' first', '~ last']
    let commits = 0
    let isDone = false
    async function count(client) {
      for (; !isDone; commits++) {
        await client.transaction(async tx => {
          const values = await tx.getMany(ends)
          for (const [i, key] of ends.entries()) tx.put(key, String(Number(values[i] ?? 0) + 1))
        }, PATIENT)
      }
    }
    async function upgrade() {
      await until(() => commits > 20)
      for (const peer of peers) await peer.close()
      for (const name of NAMES) await closing(createPeer({ dir: join(folder, name) }))
      await db.settled(PATIENT)
      const before = commits
      await until(() => commits > before + 20)
    }
    await Promise.all([count(db), upgrade().finally(() => (isDone = true))])
    assert.deepEqual(await db.getMany(ends), [String(commits), String(commits)])
    assert.equal(await db.count(), 602)
  })

  it("writes facts and tables to today's peers, and both versions read them", async () => {
    const [peer] = await startMesh(createPeer, dir())
    const client = await closing(old.connect(peer.invite))
    await old.fill(client)
    await old.check(client)
    await check(peer)
  })

  it('uses a table that was filled and updated today, and facts that have sub-categories', async () => {
    const peer = await closing(createPeer())
    const client = await closing(old.connect(peer.invite))
    const rows = Array.from({ length: 5000 }, (_, n) => ({ n }))
    const table = await tables(peer).create('filled', { grid: ['n'] })
    await table.insert(rows)
    await table.update({ n: 0 }, { n: 5000 })
    const oldTable = await old.tables(client).open('filled')
    // Enough to split a cell.
    await oldTable.insert(rows.slice(0, 600))
    assert.equal((await oldTable.select().toArray()).length, 5600)
    assert.equal(await table.select({ n: { lt: 600 } }).count(), 1199)

    await facts(peer, 'films').write(tx => tx.subcategory('MOVIE', 'WORK'))
    const { id } = await old.facts(client, 'films').write(tx => tx.create('MOVIE'))
    assert.equal((await facts(peer, 'films').objectsIn('WORK').toArray())[0].id, id)
    assert.deepEqual(await old.facts(client, 'films').objectsIn('WORK').toArray(), [])
  })

  describe("as a client of today's peers", () => {
    const shared = scope(after)
    const entries = numbered(3000)
    /** Below and above all the entries, and so with different owners. */
    const [FIRST, LAST] = ['a', 'z']
    let peer, client

    before(async () => {
      ;[peer] = await startMesh(createPeer, shared.dir(), shared.closing)
      client = await shared.closing(old.connect(peer.invite))
      assert.equal(await client.load(entries), entries.length)
      await until(async () => {
        const { ranges } = await client.settled(PATIENT)
        return ranges[0].owner !== ranges.at(-1).owner
      })
    })

    beforeEach(() => Promise.all([peer.clear({ lt: 'b' }), peer.clear({ gte: LAST })]))

    it('reads', async () => {
      const some = [entries[0], entries[1500], entries.at(-1)]
      assert.equal(await client.get(some[1].key), some[1].value)
      assert.deepEqual(
        await client.getMany(some.map(({ key }) => key)),
        some.map(({ value }) => value)
      )
      assert.deepEqual(await client.scan().toArray(), entries)
      assert.deepEqual(await client.scan({ reverse: true }).toArray(), entries.toReversed())
      assert.equal(await client.count(), entries.length)
      assert.equal(await command(old.bin, ['get', some[0].key], peer.invite), `${some[0].value}\n`)
    })

    it('writes, deletes and clears', async () => {
      const large = 'ø'.repeat(2 ** 19)
      await Promise.all([client.put(FIRST, 'small'), client.put(LAST, large)])
      assert.deepEqual(await peer.getMany([FIRST, LAST]), ['small', large])
      await client.delete(FIRST)
      await client.clear({ gte: LAST })
      assert.deepEqual(await peer.getMany([FIRST, LAST]), [undefined, undefined])
    })

    for (const [where, keys] of [
      ['in one span', [FIRST, 'aa']],
      ['across spans', [FIRST, LAST]]
    ]) {
      it(`commits the largest batch that it knows, ${where}`, async () => {
        const key = i => `${keys[i % 2]}/${i}`
        const writes = Array.from({ length: 10_000 }, (_, i) => ({
          type: 'put',
          key: key(i),
          value: 'v'
        }))
        await client.batch(writes, PATIENT)
        assert.equal(await peer.count(), entries.length + writes.length)
      })

      it(`commits transactions that race with today's, ${where}`, async () => {
        const increment = db =>
          db.transaction(async tx => {
            const values = await tx.getMany(keys)
            keys.forEach((key, i) => tx.put(key, String(Number(values[i] ?? 0) + 1)))
          }, PATIENT)
        await Promise.all(Array.from({ length: 20 }, (_, i) => increment(i % 2 ? client : peer)))
        assert.deepEqual(await client.getMany(keys), ['20', '20'])
      })
    }

    it('runs a transaction again when a key has appeared in what it scanned', async () => {
      let runs = 0
      await client.transaction(async tx => {
        const found = await tx.scan({ gte: LAST }).toArray()
        if (++runs === 1) await peer.put(LAST, 'phantom')
        tx.put(FIRST, String(found.length))
      }, PATIENT)
      assert.equal(await peer.get(FIRST), '1')
    })

    it('watches every span', async () => {
      const watch = await closing(client.watch())
      await peer.batch([FIRST, LAST].map(key => ({ type: 'put', key, value: 'v' })))
      await peer.delete(LAST)
      const seen = { [FIRST]: [], [LAST]: [] }
      for await (const { type, key } of watch) {
        seen[key].push(type)
        if (Object.values(seen).flat().length === 3) break
      }
      assert.deepEqual(seen, { [FIRST]: ['put'], [LAST]: ['put', 'delete'] })
    })
  })
})
