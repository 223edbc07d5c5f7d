// Whatever one caller does, the others are served. Virtual time shows the order in which they are;
// `npm run measure -- guests` shows what that comes to on a real processor.
import assert from 'node:assert/strict'
import { RULES } from '../../../../dist/core/peer/guests/rules.js'
import { BATCH_KEYS, CALLER_SHARE } from '../../../../dist/limits.js'
import { countKeys, pack } from '../../../../dist/model/keys/packed.js'
import { prefixOf } from '../../../../dist/model/keys/spaces.js'
import { simulate } from '../../../simulation/mesh.js'
import { entries, filled } from '../../../simulation/stories.js'
import { beGreedy, GREEDY_SPACE, smallCalls } from '../../../workloads/greedy-guest.js'

const MiB = 1024 * 1024
const MEMORY_BYTES = 8 * MiB
const SEEDS = Number(process.env.GUEST_SEEDS ?? 6)
const puts = count => entries(count).map(entry => ({ type: 'put', ...entry }))

async function withGuest(mesh, peers = 3, access = 'write') {
  const db = await filled(mesh, peers, 30)
  await db.configure({ slack: 1_000_000 })
  const invite = await db.createInvite({ name: 'guest', access, spaces: [GREEDY_SPACE] })
  const guest = mesh.client(invite)
  await guest.client.connect()
  const account = `~${JSON.parse(invite).grant}:`
  const heldBytes = () => mesh.running.map(({ core }) => core.accounts.memory.heldBy(account))
  return { db, guest, heldBytes, other: db.space('other') }
}

async function timed({ world }, call) {
  const startedAt = world.now
  await call()
  return world.now - startedAt
}

describe('a guest that sends anything, of any size and at any rate', () => {
  for (let seed = 1; seed <= SEEDS; seed++) {
    it(`delays a bystander little, keeps to its account, and leaves nothing: seed ${seed}`, () =>
      simulate(async mesh => {
        const { world } = mesh
        const { random } = world
        Object.assign(mesh, { stepKeys: 64, callerMemoryBytes: MEMORY_BYTES })
        const { db, guest, other, heldBytes } = await withGuest(mesh)
        const small = smallCalls(other)
        const large = () =>
          other.transaction(async tx => {
            await tx.get('rate')
            for (const { key, value } of entries(500)) tx.put(key, value)
          })
        await large()
        const largeAloneMs = await timed(mesh, large)
        let isOver = false
        const few = Object.keys(RULES).filter(() => random.chance(0.2))
        const greed = beGreedy({
          network: guest.client.environment.network,
          layout: () => mesh.layout,
          sleep: () => world.sleep(20),
          isOver: () => isOver,
          types: seed % 2 === 0 && few.length > 0 ? few : undefined,
          inFlight: random.pick([20, 100]),
          random,
          mostKeys: 64,
          mostBytes: random.pick([1000, 200_000])
        })
        for (let round = 0; round < 4; round++) {
          await world.sleep(150)
          for (const call of small) assert.ok((await timed(mesh, call)) < 100, String(call))
          // One batch may have been let in when there was still room.
          assert.ok(Math.max(...heldBytes()) < 0.75 * MEMORY_BYTES, `${heldBytes()} bytes`)
        }
        const largeMs = await timed(mesh, large)
        assert.ok(largeMs < 3 * largeAloneMs + 100, `${largeMs} ms, and ${largeAloneMs} alone`)
        await (await db.snapshot()).close()
        await db.revokeInvite('guest')
        isOver = true
        await greed
        const isAllFreed = () => heldBytes().every(bytes => bytes === 0) && !mesh.hasTxnRecords
        await mesh.until(isAllFreed, 'all is freed', 30_000)
      }, seed))
  }
})

describe('a guest', () => {
  const anchor = prefixOf(GREEDY_SPACE) + 'a'
  const txn = { id: 't', caller: 't', rank: 0, patienceMs: 10_000 }
  const ticket = n => ({ session: 's', n, floor: 0 })

  it('that renews an intent for ever keeps others from reading its key only for a while', () =>
    simulate(async mesh => {
      const { db, guest } = await withGuest(mesh)
      const { owner } = guest.client.router.map.at(anchor)
      const { network } = guest.client.environment
      const ask = request => network.request(owner, { waitMs: 800, ...request }, 1000)
      const writes = { keys: pack([anchor]), values: pack(['v']), reads: [] }
      const reply = await ask({ type: 'prepare', ticket: ticket(0), txn, anchor, ...writes })
      assert.equal(reply.type, 'done')
      guest.client.life.every(300, () => ask({ type: 'renew', txn: 't', anchor, since: 0 }))
      assert.equal(await db.space(GREEDY_SPACE).get('a', { timeout: 3500 }), undefined)
    }))

  it('fills only a part of each batch while another caller writes, and all of it alone', () =>
    simulate(async mesh => {
      const { guest, other } = await withGuest(mesh, 3)
      const { network } = guest.client.environment
      const { owner } = guest.client.router.map.at(anchor)
      let [n, largest] = [0, 0]
      mesh.wire.on('sent', ({ type, batch }) => {
        if (type === 'replicate') largest = Math.max(largest, countKeys(batch.keys))
      })
      const write = () => {
        const keys = pack(entries(200, 200 * n).map(({ key }) => anchor + key))
        const request = { type: 'write', ticket: ticket(n++), keys, values: keys, waitMs: 800 }
        return network.request(owner, request, 5000)
      }
      const largestOfBurst = async () => {
        largest = 0
        const replies = await Promise.all(Array.from({ length: 40 }, write))
        assert.ok(replies.every(({ type }) => type === 'done'))
        return largest
      }
      mesh.machines.forEach(({ disk }) => (disk.syncMs = 20))
      await mesh.world.sleep(2000)
      assert.ok((await largestOfBurst()) >= BATCH_KEYS)
      await other.put('a', '1')
      assert.ok((await largestOfBurst()) <= CALLER_SHARE * BATCH_KEYS + 200)
    }))

  it('that takes snapshots spoils no large commit in another space', () =>
    simulate(async mesh => {
      const { guest, other } = await withGuest(mesh, 3, 'read')
      guest.client.life.every(5, async () => (await guest.db.snapshot()).close())
      let runs = 0
      await other.transaction(async tx => {
        runs++
        await tx.get('rate')
        for (const { key, value } of puts(12_000)) tx.put(key, value)
      })
      assert.deepEqual([runs, mesh.reached.get('fenced for a snapshot')], [1, undefined])
    }))

  it('leaves snapshots for others, however many it keeps', () =>
    simulate(async mesh => {
      mesh.callerMemoryBytes = 32 * MiB
      const { db, guest } = await withGuest(mesh, 1, 'read')
      const takeAll = async () => {
        for (let taken = 0; taken <= 16; taken++) await guest.db.snapshot()
      }
      await assert.rejects(takeAll(), /as many snapshots/)
      await db.snapshot()
    }))
})
