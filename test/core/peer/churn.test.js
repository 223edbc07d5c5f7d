// Peers that come and go.
import assert from 'node:assert/strict'
import { internalsOf } from '../../../dist/core/client/internals.js'
import { successorOf } from '../../../dist/core/peer/holding/succession.js'
import { LEASE_MS, LULL_MS, SHORT_LULL_MS, SLOW_ANSWER_MS, TICK_MS } from '../../../dist/limits.js'
import { memberOf } from '../../../dist/model/layout/layout.js'
import { isAtRest } from '../../../dist/model/layout/placement.js'
import { plannersOf } from '../../../dist/model/layout/voters.js'
import { simulate } from '../../simulation/mesh.js'
import { entries, filled, keyOf, settledAndEqual } from '../../simulation/stories.js'

const KEY = keyOf(50)
const QUICK = { graceMs: 1000, forgetAfterMs: 5000 }
const loadsOf = ({ peers }) => peers.filter(peer => peer.state === 'up').map(peer => peer.keys)
const isMember = (mesh, { id }) => memberOf(mesh.layout, id) !== undefined

describe('a mesh with an absent peer', () => {
  it('balances the others during its grace period', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 7, 700)
      mesh.crash(mesh.ownerOf(keyOf(0)))
      await db.load(entries(3000, 700))
      await mesh.world.sleep(15_000)
      const loads = loadsOf(await db.status())
      assert.ok(Math.max(...loads) < 1.5 * Math.min(...loads), String(loads))
    }))

  it('gives its place to a newcomer at once', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 6, 600)
      mesh.crash(mesh.ownerOf(KEY), { unplugged: true })
      const { name } = await mesh.add()
      await mesh.world.sleep(5000)
      const { peers } = await db.status()
      assert.ok(peers.find(peer => peer.name === name).keys >= 80)
    }))

  it('drops it once it is long gone, and takes it in again with its directory', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 4, 200, QUICK)
      const absent = mesh.ownerOf(KEY)
      mesh.crash(absent)
      await mesh.until(() => !isMember(mesh, absent))
      await db.delete(KEY)
      await mesh.start(absent)
      await mesh.until(() => isMember(mesh, absent))
      const { peers } = await settledAndEqual(mesh, db)
      assert.ok(peers.find(peer => peer.name === absent.name).keys > 0)
      assert.equal(await db.count(), 199)
    }))

  it('has it give up the keys that it kept while away, once it is dropped', () => {
    const span = { low: '', high: null, version: 7, owner: 'other', copies: [] }
    const kept = { low: '', high: null, version: 7, role: 'retired' }
    const successorWith = away => successorOf({ id: 'own' }, { ...span, away }, [kept], [])
    assert.deepEqual([successorWith(['own']), successorWith([])], [kept, undefined])
  })

  it('lets a name that was dropped be forgotten, and then keeps that peer out', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 4, 200, QUICK)
      const absent = Object.assign(mesh.ownerOf(KEY), { mayFail: true })
      mesh.crash(absent)
      await mesh.until(() => !isMember(mesh, absent))
      assert.deepEqual(await internalsOf(db).lossIfForgotten(absent.name, {}), [])
      await internalsOf(db).forget(absent.name, {})
      await mesh.start(absent)
      await mesh.until(() => absent.failure !== undefined)
      assert.equal(absent.failure.code, 'WRONG_MESH')
    }))

  it('never drops one that has the only copy', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 4, 200, { ...QUICK, replicas: 1 })
      const absent = mesh.ownerOf(KEY)
      mesh.crash(absent)
      await mesh.world.sleep(60_000)
      assert.ok(isMember(mesh, absent))
      await mesh.start(absent)
      assert.equal(await db.get(KEY), 'old')
    }))
})

describe('the last peer', () => {
  for (const peers of [2, 3, 6]) {
    it(`of ${peers} serves reads once the others have closed, but takes no write`, () =>
      simulate(async mesh => {
        const db = await filled(mesh, peers, 200)
        for (const machine of mesh.machines.slice(0, -1)) await mesh.stop(machine)
        await mesh.world.sleep(3 * LULL_MS)
        assert.equal(await db.count(), 200)
        await assert.rejects(db.put(KEY, 'new', { timeout: 3000 }), { code: 'UNAVAILABLE' })
      }))
  }

  it('takes writes with minHolders 1, whichever of two is closed', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 2, 200, { minHolders: 1 })
      for (const closed of [...mesh.machines, ...mesh.machines]) {
        await mesh.stop(closed)
        await db.put(KEY, `without ${closed.name}`)
        await mesh.start(closed)
        await settledAndEqual(mesh, db)
        assert.equal(await db.get(KEY), `without ${closed.name}`)
      }
    }))

  it('passes on what it holds alone, if it closes just as the other returns', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 2, 200, { minHolders: 1 })
      const [early, late] = mesh.machines
      await mesh.stop(early)
      await db.put(KEY, 'new')
      mesh.world.spawn(mesh.start(early))
      await mesh.until(() => memberOf(mesh.layout, early.id).health === 'up')
      await mesh.stop(late)
      assert.equal(await db.get(KEY), 'new')
      assert.equal(await db.count(), 200)
    }))

  it('is waited for, by name, by one that starts while it is off', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 2, 200, { minHolders: 1 })
      const [early, late] = mesh.machines
      const lines = []
      mesh.on('log', (machine, line) => machine === early && lines.push(line))
      await mesh.stop(early)
      await db.put(KEY, 'new')
      await mesh.stop(late)
      await mesh.start(early)
      await assert.rejects(db.get(KEY), { code: 'UNAVAILABLE' })
      assert.ok(lines.includes('Waiting for p1, which may have newer data.'), String(lines))
      assert.ok((await db.status()).reasons.includes('waiting for p1, which may have newer data'))
      await mesh.start(late)
      assert.equal(await db.get(KEY), 'new')
    }))
})

describe('a mesh at rest', () => {
  it('sends few messages, answers at once, and still notices a failure', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 8, 200)
      await mesh.world.sleep(2 * LULL_MS)
      let requests = 0
      mesh.wire.on('sent', () => requests++)
      await mesh.world.sleep(60_000)
      assert.ok(requests / 60 / 8 < 2, `${requests} requests in a minute`)
      const askedAt = mesh.world.now
      assert.equal(await db.get(KEY), 'old')
      assert.ok(mesh.world.now - askedAt < 20)
      await mesh.world.sleep(2 * LULL_MS)
      const owner = mesh.ownerOf(KEY)
      mesh.crash(owner, { unplugged: true })
      await mesh.until(() => mesh.ownerOf(KEY) !== owner, 'a failover', 5000)
    }))
})

describe('many newcomers', () => {
  it('can join at once', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 2400)
      await Promise.all(Array.from({ length: 21 }, () => mesh.add()))
      const { imbalance, peers } = await settledAndEqual(mesh, db)
      assert.equal(peers.length, 24)
      assert.ok(imbalance <= 1.25, String(imbalance))
    }))
})

describe('a large mesh', () => {
  const PEERS = 24

  /** Counts the requests of one type that `isCounted`, from now on. */
  function counter(mesh, type, isCounted = () => true) {
    const seen = { count: 0 }
    mesh.wire.onMessage = message => {
      const isRequest = message.reply === undefined && message.request.type === type
      if (isRequest && isCounted(message)) seen.count++
    }
    return seen
  }

  it('is not woken by a status that brings news of other members', () =>
    simulate(async mesh => {
      const db = await filled(mesh, PEERS, 0)
      await mesh.add()
      await mesh.world.sleep(3 * LULL_MS)
      const beats = counter(mesh, 'beat')
      await mesh.world.sleep(LULL_MS)
      const atRest = beats.count
      await db.status()
      await mesh.world.sleep(LULL_MS)
      assert.ok(beats.count - atRest < 2 * atRest, `${atRest} beats, then ${beats.count - atRest}`)
    }))

  it('is not woken by answers that are merely late', () =>
    simulate(async mesh => {
      await filled(mesh, PEERS, 0)
      await mesh.world.sleep(3 * LULL_MS)
      let quickBeats = 0
      mesh.wire.onMessage = ({ request, reply }) => {
        if (request.type !== 'beat') return undefined
        if (reply === undefined && !request.restMs) quickBeats++
        return reply === undefined ? undefined : LEASE_MS - TICK_MS
      }
      await mesh.world.sleep(3 * LULL_MS)
      assert.equal(quickBeats, 0)
    }))

  it('is left to its moves by a caller who waits until it has settled', () =>
    simulate(async mesh => {
      const db = await filled(mesh, PEERS, 0)
      const asked = []
      mesh.wire.onMessage = ({ to, request, reply }) => {
        if (request.type === 'survey' && reply === undefined) asked.push(to.id)
        return request.type === 'place' ? 400 : undefined
      }
      await db.load(entries(5000))
      await db.settled({ timeout: 300_000 })
      assert.ok(asked.length <= 3, `${asked.length} surveys`)
    }))

  it('turns to another for its status once the member that gave the last is unplugged', () =>
    simulate(async mesh => {
      await filled(mesh, PEERS, 0)
      const { db } = mesh.client()
      await db.get(KEY)
      await db.status()
      mesh.crash(mesh.machineOf(plannersOf(mesh.layout)[0]), { unplugged: true })
      let surveys = 0
      mesh.wire.on('asked', ({ type }) => type === 'survey' && surveys++)
      await db.status()
      assert.equal(surveys, 2)
    }))

  it('is not loaded in ever smaller parts when it is slow', () =>
    simulate(async mesh => {
      const db = await filled(mesh, PEERS, 4800)
      let writes = 0
      mesh.wire.onMessage = ({ request, reply }) => {
        if (request.type !== 'write' || reply !== undefined) return undefined
        writes++
        return SLOW_ANSWER_MS
      }
      const keys = 40_000
      const spread = Array.from({ length: keys }, (_, i) => `${keyOf((i * 37) % 4800)}/${i}`)
      await db.load(spread.map(key => ({ key, value: '' })))
      assert.ok(keys / writes > 20, `${keys / writes} keys a request`)
    }))

  it('rests again soon after a change', () =>
    simulate(async mesh => {
      await filled(mesh, PEERS, 0)
      await mesh.world.sleep(3 * LULL_MS)
      const newcomer = await mesh.add()
      await mesh.until(() => isAtRest(mesh.layout))
      await mesh.world.sleep(2 * SHORT_LULL_MS)
      const quick = counter(
        mesh,
        'beat',
        ({ from, request }) => from !== newcomer && !request.restMs
      )
      await mesh.world.sleep(LULL_MS)
      assert.equal(quick.count, 0)
    }))

  it('outlasts a planner that closes while two other voters vanish', () =>
    simulate(async mesh => {
      const db = await filled(mesh, PEERS, 0)
      const [planner, second, third] = plannersOf(mesh.layout).map(id => mesh.machineOf(id))
      mesh.crash(third, { unplugged: true })
      await mesh.stop(planner)
      mesh.crash(second, { unplugged: true })
      await db.configure({ slack: 7 }, { timeout: 30_000 })
      assert.equal(mesh.layout.settings.slack, 7)
    }))

  it('is not polled by stand-ins while its planner is silent, and gets a new one', () =>
    simulate(async mesh => {
      await filled(mesh, PEERS, 0)
      const { voters } = mesh.layout
      const [planner] = plannersOf(mesh.layout)
      const polls = counter(mesh, 'poll', ({ from, to }) => {
        return from.id !== plannersOf(mesh.layout)[0] && !voters.includes(to.id)
      })
      mesh.crash(mesh.machineOf(planner), { unplugged: true })
      await mesh.until(() => plannersOf(mesh.layout)[0] !== planner, 'a new planner', 10_000)
      assert.equal(polls.count, 0)
    }))
})
