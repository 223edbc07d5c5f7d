// Changing invites, quotas, and the table of grants, in virtual time.
import assert from 'node:assert/strict'
import * as v from 'valibot'
import { internalsOf } from '../../../../dist/core/client/internals.js'
import { GrantTable } from '../../../../dist/model/access/grant-table.js'
import { AccessShape } from '../../../../dist/model/layout/access.js'
import { holdersOf } from '../../../../dist/model/layout/layout.js'
import { simulate } from '../../../simulation/mesh.js'
import { entries, filled, isolate, keyOf } from '../../../simulation/stories.js'

const FORBIDDEN = { code: 'FORBIDDEN' }
const QUOTA = { code: 'QUOTA' }
const PATIENT = { timeout: 60_000 }
const HOUR_MS = 3_600_000
const under = (prefix, access = 'write') => [{ space: null, prefix, access }]
const codeOf = call =>
  call.then(
    () => 'done',
    error => error.code
  )

async function guestOf(mesh, db, options) {
  return mesh.client(await db.createInvite({ name: 'ada', ...options })).db
}

const inviteMany = (db, count) =>
  Promise.all(
    Array.from({ length: count }, (_, i) => db.createInvite({ name: `${i}`, rules: under('key') }))
  )

describe('updateInvite', () => {
  it('ends an idle watch at once, keeps one that is still covered, and opens other ranges', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 4, 40)
      const ada = await guestOf(mesh, db, { rules: under('key0000') })
      const next = async prefix => (await ada.watch({ prefix }))[Symbol.asyncIterator]()
      const [lost, kept] = [await next('key00001'), await next('key00002')]
      const ended = assert.rejects(lost.next(), FORBIDDEN).then(() => mesh.world.now)
      await mesh.world.sleep(100)
      const changedAt = mesh.world.now
      await db.updateInvite('ada', { rules: [...under('key00002'), ...under('key0003')] })
      assert.ok((await ended) - changedAt < 1000)
      await ada.put(keyOf(2), 'new')
      assert.equal((await kept.next()).value.value, 'new')
      assert.equal(await ada.count({ prefix: 'key0003' }), 10)
    }))

  it('refuses only the calls that it must, of those that share a request', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 1, 4)
      const ada = await guestOf(mesh, db, { rules: under('key') })
      await ada.get(keyOf(0))
      await db.updateInvite('ada', { rules: under(keyOf(1)) })
      const calls = [0, 1].flatMap(i => [ada.get(keyOf(i)), ada.put(keyOf(i), 'new')])
      assert.deepEqual(await Promise.all(calls.map(codeOf)), [
        'FORBIDDEN',
        'FORBIDDEN',
        'done',
        'done'
      ])
    }))

  it('moves the end of an invite, keeps what is not given, and does not revive one', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 1, 4)
      const ada = await guestOf(mesh, db, { access: 'read', spaces: [null], expiresInMs: 1000 })
      await db.updateInvite('ada', { access: 'write', expiresInMs: Infinity })
      await mesh.world.sleep(2000)
      await ada.put('k', 'v')
      await assert.rejects(ada.space('other').get('k'), FORBIDDEN)
      await db.updateInvite('ada', { rules: [], expiresInMs: 1000 })
      await assert.rejects(ada.get('k'), FORBIDDEN)
      await mesh.world.sleep(2000)
      await assert.rejects(db.updateInvite('ada', { expiresInMs: 1000 }), /no invite called "ada"/)
    }))

  it('loses neither of two changes at once, and one name goes to one of two', () =>
    simulate(async mesh => {
      const [a, b] = [await filled(mesh, 3, 4), mesh.client().db]
      const made = [a, b].map(db => codeOf(db.createInvite({ name: 'ada', rules: under('a') })))
      assert.deepEqual((await Promise.all(made)).sort(), ['INVALID_ARGUMENT', 'done'])
      const rules = under('b')
      await Promise.all([
        a.updateInvite('ada', { rules }),
        b.updateInvite('ada', { bytesPerHour: 7 })
      ])
      const [info] = await a.invites()
      assert.deepEqual([info.rules, info.bytesPerHour], [rules, 7])
    }))
})

describe('a quota', () => {
  /** With its key, each takes 1,000 bytes. */
  const VALUE = 'x'.repeat(992)
  const limited = { rules: under('key'), bytesPerHour: 10_000 }
  const fill = async ada => {
    for (let i = 0; i < 10; i++) await ada.put(keyOf(4 * i), VALUE)
  }

  it('holds across owners and a crash of all, and says when there is room again', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 4, 40)
      const ada = await guestOf(mesh, db, limited)
      await fill(ada)
      assert.equal((await db.invites())[0].usedBytes, 10_000)
      for (const machine of mesh.machines) mesh.crash(machine)
      await Promise.all(mesh.machines.map(machine => mesh.start(machine)))
      await assert.rejects(ada.put(keyOf(39), VALUE, PATIENT), QUOTA)
      await assert.rejects(ada.batch(entries(30).map(it => ({ type: 'put', ...it }))), QUOTA)
      assert.equal(await ada.get(keyOf(1)), 'old')
      await ada.delete(keyOf(0))
      const { retryAfterMs } = await ada.load(entries(1)).catch(error => error)
      assert.ok(retryAfterMs > 0.99 * HOUR_MS && retryAfterMs <= HOUR_MS, `${retryAfterMs} ms`)
      // Peers judge by their wall clocks, and an idle hour takes long to simulate.
      for (const { process } of mesh.machines) process.stepWall(retryAfterMs - 5000)
      await assert.rejects(ada.put(keyOf(1), VALUE), QUOTA)
      await mesh.world.sleep(5000)
      await ada.put(keyOf(1), VALUE)
    }))

  it('is not refilled when the only voter stops or leaves, but by updateInvite', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 1, 4, { minHolders: 1 })
      const ada = await guestOf(mesh, db, limited)
      await fill(ada)
      const [first] = mesh.machines
      const second = await mesh.add()
      await Promise.all([db.settled(), ada.status()])
      await mesh.stop(first)
      await assert.rejects(ada.put(keyOf(1), VALUE), QUOTA)
      await mesh.add()
      await Promise.all([db.status(), ada.status(), second.core.leave()])
      await Promise.all([db.status(), ada.status()])
      await assert.rejects(ada.put(keyOf(1), VALUE, PATIENT), QUOTA)
      await db.updateInvite('ada', { bytesPerHour: 11_000 })
      await ada.put(keyOf(1), VALUE)
    }))

  it('lets through as many of a crowd of writes as fit', () =>
    simulate(async mesh => {
      const ada = await guestOf(mesh, await filled(mesh, 1, 4), limited)
      const puts = entries(30, 0, VALUE).map(({ key, value }) => codeOf(ada.put(key, value)))
      assert.equal((await Promise.all(puts)).filter(code => code === 'done').length, 10)
    }))
})

describe('many invites', () => {
  it('are not in the layout, and outlast all the peers that they were made on', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 1, 4, { minHolders: 1 })
      const [revoked, kept] = await inviteMany(db, 500)
      await db.revokeInvite('0')
      await mesh.until(() => JSON.stringify(mesh.layout).length < 4000)
      const [first] = mesh.machines
      const isSlow = ({ request }) => (request.type === 'buckets' ? 'drop' : undefined)
      mesh.wire.meddlers.add(isSlow)
      mesh.world.after(10_000, () => mesh.wire.meddlers.delete(isSlow))
      await mesh.add()
      await first.core.leave()
      assert.equal((await mesh.client().db.invites()).length, 499)
      assert.equal(await mesh.client(kept).db.get(keyOf(1)), 'old')
      await assert.rejects(mesh.client(revoked).db.status(), { code: 'UNAUTHORIZED' })
    }))

  it('can be read whole as JSON, and put back', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 1, 4)
      const rules = [
        { space: 'a', prefix: [1n, new Date(5), null, Uint8Array.of(255)], access: 'read' }
      ]
      const ada = await guestOf(mesh, db, { rules: [...rules, ...under('key')] })
      const before = await db.invites()
      const grants = JSON.parse(JSON.stringify(await internalsOf(db).grants()))
      await db.revokeInvite('ada')
      await assert.rejects(
        internalsOf(db).installGrants([{ ...grants[0], spaces: [''] }]),
        /Invite 1 is malformed/
      )
      await internalsOf(db).installGrants(grants)
      assert.deepEqual(await db.invites(), before)
      await ada.put(keyOf(1), 'new')
    }))

  it('are read from a layout of format 2, where a later one has dropped those revoked', () => {
    const grantOf = id => ({
      id,
      name: id,
      access: 'write',
      spaces: null,
      tables: false,
      facts: [],
      expiresAt: null
    })
    const stored = (stamp, ...ids) =>
      v.parse(AccessShape, {
        grants: ids.map(grantOf),
        revokedAt: 0,
        secret: null,
        next: null,
        retired: [],
        stamp
      })
    const table = new GrantTable(() => {})
    table.follow(stored(5, 'kept', 'revoked'))
    assert.equal(table.size, 2)
    table.follow(stored(6, 'kept'))
    assert.deepEqual([table.size, table.withId('kept')], [1, grantOf('kept')])
  })
})

describe('without most voters', () => {
  async function setUp(mesh) {
    const db = await filled(mesh, 5, 50, { replicas: 2 })
    const ada = await guestOf(mesh, db, { rules: under('key'), bytesPerHour: 1000 })
    await ada.get(keyOf(25))
    const holders = holdersOf(mesh.spanOf(keyOf(25))).map(id => mesh.machineOf(id))
    return { db, ada, holders }
  }

  it('a guest goes on for as long as the holders of its keys are up, within its quota', () =>
    simulate(async mesh => {
      const { ada, holders } = await setUp(mesh)
      for (const machine of mesh.machines) {
        if (!holders.includes(machine)) mesh.crash(machine, { unplugged: true })
      }
      await mesh.world.sleep(60_000)
      await ada.put(keyOf(25), 'x'.repeat(600))
      assert.equal((await ada.get(keyOf(25))).length, 600)
      await assert.rejects(ada.put(keyOf(25), 'x'.repeat(600)), QUOTA)
    }))

  it('holders that are cut off together are named by a revocation, and obey it once reached', () =>
    simulate(async mesh => {
      const { db, ada, holders } = await setUp(mesh)
      const heals = [
        isolate(mesh, ...holders),
        mesh.wire.cut((from, to) => from.id === '' && !from.process.pass && holders.includes(to))
      ]
      const message = new RegExp(holders.map(({ name }) => name).join(', '))
      await assert.rejects(db.revokeInvite('ada'), { code: 'OUTCOME_UNKNOWN', message })
      for (const heal of heals) heal()
      await mesh.world.sleep(3000)
      await assert.rejects(ada.get(keyOf(25)), { code: 'UNAUTHORIZED' })
    }))
})
