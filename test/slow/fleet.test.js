import assert from 'node:assert/strict'
import { hostname } from 'node:os'
import { createPeer } from 'rangemesh'
import { numbered, until } from '../support/edge.js'
import { withFleet } from '../support/fleets.js'

const renewed = value => numbered(1500).map(({ key }) => ({ key, value }))

describe('a fleet of processes', () => {
  it('serves every key without any one of three zones, and loses none', () => {
    const traits = [...'aaaabbc'].map(zone => ({ zone }))
    return withFleet({}, traits, numbered(1500), async (cluster, db) => {
      for (const zone of 'abc') {
        assert.match((await db.settled()).survives, /^any one zone/)
        await db.load(renewed(`before ${zone}`))
        const victims = cluster.peers.filter((_, at) => traits[at].zone === zone)
        await Promise.all(victims.map(peer => peer.kill()))
        assert.deepEqual(await db.scan().toArray(), renewed(`before ${zone}`))
        await db.load(renewed(`without ${zone}`))
        await Promise.all(victims.map(peer => peer.restart()))
      }
      assert.deepEqual(await db.scan().toArray(), renewed('without c'))
    })
  })

  it('goes on while its laptops sleep, and takes them back at new addresses', () => {
    const traits = [{ weight: 4 }, ...[...'abcd'].map(zone => ({ zone, transient: true }))]
    return withFleet(
      { minHolders: 1, graceMs: 500 },
      traits,
      numbered(1500),
      async (cluster, db) => {
        const [server, ...laptops] = cluster.peers
        const { peers, survives } = await db.status()
        const { zone, keys } = peers.find(peer => peer.name === server.name)
        assert.equal(zone, hostname())
        assert.ok(keys > 600 && keys < 900, `the server owns ${keys} keys`)
        assert.equal(survives, 'every transient peer at once')
        await Promise.all(laptops.map(peer => peer.pause()))
        await db.load(renewed('asleep'))
        await until(async () => (await db.status()).peers.length < 5)
        await Promise.all(laptops.slice(0, 2).map(peer => peer.resume()))
        for (const peer of laptops.slice(2)) await peer.kill()
        await laptops[2].restart({ listen: '/ip4/127.0.0.2/tcp/0' })
        // The directory remembers the traits.
        const last = await createPeer({ dir: laptops[3].dir, listen: '/ip4/127.0.0.3/tcp/0' })
        try {
          await until(async () => (await db.status()).peers.filter(it => it.keys > 0).length === 5)
          const back = (await db.settled()).peers.filter(peer => peer.transient && !peer.voter)
          assert.deepEqual(back.map(peer => peer.zone).sort(), [...'abcd'])
          assert.deepEqual(await db.scan().toArray(), renewed('asleep'))
        } finally {
          await last.close()
        }
      }
    )
  })
})
