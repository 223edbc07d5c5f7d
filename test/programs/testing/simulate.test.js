import assert from 'node:assert/strict'
import { randomBytes, randomInt, randomUUID } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { connect as connectSocket, createServer } from 'node:net'
import { once } from 'node:events'
import { setTimeout as realSleep } from 'node:timers/promises'
import { tables } from 'rangemesh/tables'
import { simulate } from 'rangemesh/testing'

const failureOf = run =>
  run.then(
    () => assert.fail('It passed'),
    error => error
  )
const stateOf = async (db, { name }) => (await db.status()).peers.find(it => it.name === name).state

describe('simulate', () => {
  it('resolves to what the function returns, in virtual time', async () => {
    const result = await simulate({ seed: 7, peers: 1 }, async world => {
      const db = await world.connect()
      await db.put('session', 'ada', { ttl: 60_000 })
      const [start, date] = [world.now(), Date.now()]
      await world.sleep(59_000)
      const early = await db.get('session')
      await world.sleep(2000)
      assert.ok(Math.abs(new Date() - date - (world.now() - start)) <= 1)
      return [world.seed, early, await db.get('session')]
    })
    assert.deepEqual(result, [7, 'ada', undefined])
  })

  it('gives one run for a seed, with every clock and source of chance, even beside another', async () => {
    const run = seed =>
      simulate({ seed, faults: true }, async world => {
        const db = await world.connect()
        for (let i = 0; i < 20; i++) await db.increment('n').catch(() => {})
        const times = [Date.now(), new Date(), performance.now(), process.hrtime()]
        const draws = [world.random(), Math.random(), randomBytes(4), randomInt(1e9), randomUUID()]
        draws.push(crypto.randomUUID(), crypto.getRandomValues(new Uint32Array(2)))
        return { times, draws, timeline: world.timeline }
      })
    const [first, other, again] = await Promise.all([run(1), run(2), run(1)])
    assert.deepEqual(again, first)
    for (const [i, draw] of first.draws.entries()) assert.notDeepEqual(other.draws[i], draw)
    assert.notDeepEqual(other.timeline, first.timeline)
  })

  it('puts the process back as it was, after a failure too', async () => {
    const state = () => [
      [Date, Date.now, Math.random, performance.now, process.hrtime, randomUUID, crypto.randomUUID],
      [console.log, process.listeners('unhandledRejection'), process.listeners('uncaughtException')]
    ]
    const before = state()
    let db
    await failureOf(simulate({}, async world => assert.fail(String((db = await world.connect())))))
    assert.deepEqual(state(), before)
    await assert.rejects(db.put('k', 'v'), { code: 'CLOSED' })
  })

  it('tries seeds until one fails, and names that, with its timeline', async () => {
    const tried = []
    const story = world => {
      tried.push(world.seed)
      world.log('here', 'me')
      if (world.seed === 12) throw new RangeError('no luck')
    }
    const error = await failureOf(simulate({ seed: 10, seeds: 100 }, story))
    assert.deepEqual([tried, error.seed, error.name], [[10, 11, 12], 12, 'RangeError'])
    for (const text of [error.message, error.stack]) assert.match(text, /no luck[^]*seed: 12/)
    assert.deepEqual({ ...error.timeline.at(-1), at: 0 }, { at: 0, who: 'me', what: 'here' })
    assert.equal((await failureOf(simulate({}, () => Promise.reject('text')))).cause, 'text')
  })

  it('fails the seed for an error that nobody awaits', async () => {
    const throwLost = () => assert.fail('lost')
    for (const lose of [() => Promise.resolve().then(throwLost), () => queueMicrotask(throwLost)]) {
      const story = world => (void lose(), world.sleep(10))
      await assert.rejects(simulate({ seed: 3 }, story), { message: /^lost/, seed: 3 })
    }
  })

  it('refuses bad arguments, and stops on a signal', async () => {
    const code = 'INVALID_ARGUMENT'
    const refuses = (message, options, story = () => {}) =>
      assert.rejects(simulate(options, story), { code, message })
    await refuses(/Did you mean "faults"/, { fault: true })
    await refuses(/"seed" must be a whole/, { seed: 0.5 })
    await refuses(/replicas/, { replicas: 0 })
    await refuses(/takes a function/, {}, null)
    await refuses(/inside a simulation/, {}, () => simulate({}, () => {}))
    await refuses(/sleep/, {}, world => world.sleep('1s'))
    await refuses(/partition/, {}, world => world.partition([{}]))
    await refuses(/another name/, {}, world => world.add({ name: 'peer-1' }))
    await refuses(/made in this simulation/, {}, world => world.connect({ invite: 'rangemesh:x' }))
    await refuses(/startCluster/, {}, async world => {
      const table = await tables(await world.connect()).create('t', { grid: { n: 1 } })
      await table.select({}).toArray()
    })
    const stop = new AbortController()
    const story = world => (stop.abort(new Error('enough')), world.sleep(10))
    await assert.rejects(simulate({ seeds: 9, signal: stop.signal }, story), { message: 'enough' })
  })
})

describe('code that escapes a simulation', () => {
  const run = (story, options) => simulate({ peers: 1, ...options }, story)

  it('is told of its timer, and where, and the timer never fires', async () => {
    let fired = false
    const fire = () => (fired = true)
    for (const escape of [
      () => void setTimeout(fire),
      () => void setInterval(fire),
      () => void setImmediate(fire),
      () => AbortSignal.timeout(5),
      () => realSleep(1)
    ]) {
      await assert.rejects(run(escape), { message: /a real timer/, stack: /simulate\.test\.js/ })
    }
    await realSleep(2)
    assert.ok(!fired)
  })

  it('is told of its I/O', async () => {
    const server = createServer(socket => socket.end()).listen(0, '127.0.0.1')
    await once(server, 'listening')
    const dial = () => once(connectSocket(server.address().port, '127.0.0.1'), 'close')
    try {
      for (const escape of [() => readFile(new URL(import.meta.url)), dial]) {
        await assert.rejects(run(escape), { message: /escaped.*real I\/O/, seed: 1 })
      }
    } finally {
      server.close()
    }
  })

  it('is told of chance that does not follow the seed', async () => {
    const kept = randomBytes
    await assert.rejects(
      run(() => kept(4)),
      { message: /real chance/ }
    )
  })

  it('never hangs', async () => {
    const digest = () => crypto.subtle.digest('SHA-256', new Uint8Array(1))
    await assert.rejects(run(digest), { message: /stuck.*outside JavaScript/ })
    await assert.rejects(
      run(() => new Promise(() => {})),
      { message: /stuck/ }
    )
    const poll = async world => {
      for (;;) await world.sleep(0)
    }
    await assert.rejects(run(poll, { timeout: 2000 }), { message: /not ended after 2000/ })
  })
})

describe('a simulated world', () => {
  it('kills, stops, restarts, adds and loses peers, and keeps the data', () =>
    simulate({}, async world => {
      const db = await world.connect()
      await db.put('k', 'v')
      const [first, second, third] = world.peers
      await Promise.all([first.kill(), second.stop(), third.kill()])
      assert.ok(world.peers.every(peer => !peer.running))
      await assert.rejects(db.get('k'), { code: 'UNAVAILABLE' })
      await Promise.all([first.restart(), second.restart({ weight: 2 }), third.restart()])
      const added = await world.add({ name: 'laptop', zone: 'home', transient: true })
      await first.leave()
      assert.deepEqual(world.peers, [second, third, added])
      const { peers } = await db.settled()
      assert.deepEqual(peers.map(it => [it.name, it.zone, it.transient, it.weight].join()).sort(), [
        'laptop,home,true,1',
        'peer-2,simulation,false,2',
        'peer-3,simulation,false,1'
      ])
      assert.equal(await db.get('k'), 'v')
    }))

  it('pauses a peer, and cuts one off', () =>
    simulate({}, async world => {
      const db = await world.connect()
      await db.put('k', 'v')
      const peer = world.peers[2]
      for (const [harm, repair] of [
        [() => peer.pause(), () => peer.resume()],
        [() => world.partition([peer]), () => world.heal()]
      ]) {
        await harm()
        await world.sleep(10_000)
        assert.equal(await stateOf(db, peer), 'down')
        await repair()
        await world.sleep(10_000)
        assert.equal(await stateOf(db, peer), 'up')
      }
    }))

  it('slows a link and hangs a disk, until that is undone', () =>
    simulate({ peers: 1 }, async world => {
      const [db, [peer]] = [await world.connect(), world.peers]
      const msOfPut = async () => -world.now() + (await db.put('k', 'v'), world.now())
      await peer.degrade({ linkMs: 300 })
      assert.ok((await msOfPut()) > 300)
      await peer.degrade({ diskMs: Infinity })
      await assert.rejects(msOfPut(), { code: /OUTCOME_UNKNOWN|UNAVAILABLE/ })
      await peer.degrade({})
      await world.sleep(5000)
      assert.ok((await msOfPut()) < 50)
    }))

  it('passes on the lock of a client that is paused, cut off or killed', () =>
    simulate({}, async world => {
      const [db, ada] = [await world.connect(), await world.addClient({ name: 'ada' })]
      for (const [harm, repair] of [
        [() => ada.pause(), () => ada.resume()],
        [() => world.partition([ada]), () => world.heal()],
        [() => ada.kill(), () => ada.restart()]
      ]) {
        const held = await ada.call((db, name) => db.lock(name), 'leader')
        await harm()
        const next = await db.lock('leader')
        assert.ok(held.signal.aborted && next.token > held.token)
        await next.release()
        await repair()
      }
      const call = ada.call(() => ada.sleep(10).then(() => assert.fail('It woke')))
      await world.sleep(5)
      await Promise.all([ada.kill(), assert.rejects(call, { code: 'CLOSED' })])
      await world.sleep(50)
    }))

  it('holds a client to its invite, and takes a peer back after a change of secret', () =>
    simulate({}, async world => {
      const db = await world.connect()
      const guest = await world.connect({
        invite: await db.createInvite({ name: 'g', access: 'read' })
      })
      await assert.rejects(guest.put('k', 'v'), { code: 'FORBIDDEN' })
      const peer = world.peers[2]
      await peer.kill()
      await world.sleep(10_000)
      assert.equal(await db.rotateSecret(), world.invite)
      await assert.rejects(guest.get('k'), { code: 'UNAUTHORIZED' })
      await peer.restart()
      await world.sleep(10_000)
      assert.equal(await stateOf(db, peer), 'up')
    }))
})
