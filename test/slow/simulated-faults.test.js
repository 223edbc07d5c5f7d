import assert from 'node:assert/strict'
import { simulate } from 'rangemesh/testing'

describe('a simulated world', () => {
  it('has faults of every kind, which calm() repairs, and which leave alone what the test has killed', async () => {
    const kinds = new Set()
    await simulate({ seeds: 6, peers: 4, faults: true }, async world => {
      const db = await world.connect()
      await world.sleep(20_000)
      await world.peers[0].kill()
      await world.sleep(20_000)
      await world.calm()
      for (const { what } of world.timeline) kinds.add(what.split(/[ :]/)[0])
      assert.deepEqual(
        world.peers.map(peer => peer.running),
        [false, true, true, true]
      )
      await world.peers[0].restart()
      await db.settled({ timeout: 120_000 })
    })
    for (const kind of ['kill', 'stop', 'pause', 'partition', 'degrade', 'storm']) {
      assert.ok(kinds.has(kind), kind)
    }
  })

  it("repairs its own faults, however they cross the test's", () =>
    simulate({ seeds: 12, peers: 4, faults: true }, async world => {
      const client = await world.addClient()
      await client.call(db => db.put('k', 'v', { timeout: 60_000 }))
      const pick = list => list[Math.floor(world.random() * list.length)]
      const faults = [
        [it => it.kill(), it => it.restart()],
        [it => it.stop(), it => it.restart()],
        [it => it.pause(), it => it.resume()],
        [it => it.degrade({ linkMs: 50 }), it => it.degrade({})],
        [() => world.add(), () => world.peers[0].leave()]
      ]
      for (let i = 0; i < 8; i++) {
        const victim = pick([...world.peers, client])
        for (const step of pick(faults)) {
          await world.sleep(world.random() * 1000)
          await step(victim)
        }
      }
      await world.calm()
      // A peer that was dropped while it was away has yet to join again.
      while ((await client.call(db => db.status())).peers.length < 4) await world.sleep(500)
      const { peers } = await client.call(db => db.settled({ timeout: 200_000 }))
      assert.deepEqual(
        peers.map(peer => peer.state),
        ['up', 'up', 'up', 'up']
      )
      assert.equal(await client.call(db => db.get('k')), 'v')
    }))
})
