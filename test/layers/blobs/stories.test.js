// What takes minutes, or a fault, in virtual time.
import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { blobs } from 'rangemesh/blobs'
import { PART_BYTES, STRAGGLER_MS, UPLOAD_LEASE_MS } from '../../../dist/layers/blobs/limits.js'
import { simulate } from '../../simulation/mesh.js'
import { census, spaceOf } from './stored.js'

const PART = randomBytes(PART_BYTES)
const NOTHING = { parts: 0, records: 0, notes: 0 }

/** `between` is awaited before each part but the first. */
async function* parts(count, between = () => {}) {
  for (let i = 0; i < count; i++) {
    if (i > 0) await between(i)
    yield PART
  }
}

async function start(mesh, peers = 1) {
  await mesh.form(peers, { slack: 1 })
  const { db } = mesh.client()
  return { db, store: blobs(db, 'files'), stored: () => census(spaceOf(db, 'files')) }
}

describe('a blob', () => {
  it('whose writer was killed is removed by whoever comes next', () =>
    simulate(async mesh => {
      const { store, stored } = await start(mesh)
      const writer = mesh.client()
      void blobs(writer.db, 'files').put(
        'k',
        parts(2, () => new Promise(() => {}))
      )
      await mesh.until(async () => (await stored()).parts === 1)
      mesh.crash(writer.machine)
      await mesh.world.sleep(UPLOAD_LEASE_MS + 1000)
      assert.equal(await store.stat('k'), undefined)
      await mesh.until(async () => (await stored()).parts === 0)
      await mesh.world.sleep(STRAGGLER_MS + 1000)
      await store.delete('other')
      assert.deepEqual(await stored(), NOTHING)
    }))

  it('whose source is slow outlasts every sweep', () =>
    simulate(async mesh => {
      const { store } = await start(mesh)
      const dawdle = async () => {
        await mesh.world.sleep(2 * UPLOAD_LEASE_MS)
        assert.equal(await store.sweep(), 0)
      }
      await store.put('k', parts(2, dawdle))
      assert.equal((await (await store.get('k')).bytes()).length, 2 * PART_BYTES)
    }))

  for (const isSwept of [false, true]) {
    it(`whose writer was cut off ${isSwept ? 'fails if swept' : 'goes on if not swept'}`, () =>
      simulate(async mesh => {
        const { store, stored } = await start(mesh)
        const writer = mesh.client()
        const outage = async () => {
          await mesh.world.sleep(1000)
          const heal = mesh.wire.cut((...ends) => ends.includes(writer.machine))
          await mesh.world.sleep(2 * UPLOAD_LEASE_MS)
          if (isSwept) assert.equal(await store.sweep(), 1)
          heal()
        }
        const putting = blobs(writer.db, 'files').put('k', parts(2, outage))
        await (isSwept ? assert.rejects(putting, { code: 'UNAVAILABLE' }) : putting)
        assert.deepEqual(await stored(), isSwept ? NOTHING : { parts: 2, records: 1, notes: 0 })
      }))
  }

  it('spreads over the peers, and goes up and down while they fail', () =>
    simulate(async mesh => {
      const { db, store } = await start(mesh, 3)
      const [first, second] = mesh.machines
      await store.put(
        'k',
        parts(9, i => i === 4 && mesh.crash(first))
      )
      await mesh.start(first)
      assert.ok((await db.settled({ timeout: 120_000 })).peers.every(peer => peer.keys > 0))
      const onProgress = bytes => bytes === PART_BYTES && mesh.crash(second)
      assert.equal((await (await store.get('k', { onProgress })).bytes()).length, 9 * PART_BYTES)
    }))

  it('is held to the rules and the quota of an invite', () =>
    simulate(async mesh => {
      const { db, store, stored } = await start(mesh)
      const rules = [{ blobs: 'files', prefix: 'ada/', access: 'write' }]
      const invite = await db.createInvite({ name: 'ada', rules, bytesPerHour: 3 * PART_BYTES })
      await store.put('bob/1', PART)
      const guest = mesh.client(invite)
      await guest.client.connect({})
      const own = blobs(guest.db, 'files')
      await own.put('ada/brief', PART, { ttl: 100 })
      await assert.rejects(own.get('bob/1'), { code: 'FORBIDDEN' })
      await assert.rejects(own.put('bob/2', PART), { code: 'FORBIDDEN' })
      await mesh.world.sleep(20_000)
      // This also sweeps what is under its prefix.
      await assert.rejects(own.put('ada/large', parts(8)), { code: 'QUOTA' })
      assert.deepEqual(await stored(), { parts: 1, records: 1, notes: 0 })
    }))
})
