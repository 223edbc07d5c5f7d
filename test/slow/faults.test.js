// Faults of machines, disks and directories, on real processes.
import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { cpSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { connect, createPeer } from 'rangemesh'
import { startCluster } from 'rangemesh/testing'
import { internalsOf } from '../../dist/core/client/internals.js'
import { recover } from '../../dist/node/recover.js'
import { LevelStore } from '../../dist/platform/store/level-store.js'
import { numbered, scope, stateOf, until } from '../support/edge.js'

describe('a mesh of three processes', () => {
  const { dir, defer, closing } = scope()
  let cluster, client, entries, log

  /** Gives every key a new value, so that any stale read shows. */
  async function overwrite(label) {
    entries = numbered(900).map(({ key }) => ({ key, value: label }))
    await client.load(entries)
  }

  async function assertWhole(mesh = client) {
    assert.deepEqual(await mesh.scan().toArray(), entries)
  }

  async function settledWith(count) {
    const status = await client.settled({ timeout: 45_000 })
    assert.deepEqual(
      status.peers.map(({ state, keys }) => [state, keys > 0]),
      Array(count).fill(['up', true])
    )
    await assertWhole()
  }

  beforeEach(async () => {
    log = []
    const started = (cluster = await startCluster({ log: line => log.push(line) }))
    defer(() => started.stop())
    client = await cluster.connect()
    await overwrite('first')
    await client.settled()
  })

  afterEach(function () {
    if (this.currentTest.state === 'failed') console.log(log.join('\n'))
  })

  it('does not vote out a peer that stalls for a second', async () => {
    const { epoch } = await client.status()
    await cluster.peers[1].pause()
    const writing = overwrite('during the stall')
    await sleep(1000)
    await cluster.peers[1].resume()
    await writing
    assert.equal((await client.settled()).epoch, epoch)
    await assertWhole()
  })

  it('gets no stale read from an owner that was paused, replaced and resumed', async () => {
    const stale = await cluster.connect()
    await assertWhole(stale)
    await cluster.peers[0].pause()
    await overwrite('second')
    await Promise.all([assertWhole(stale), cluster.peers[0].resume()])
    await settledWith(3)
  })

  it("finds its members by identity when they restart on each other's addresses", async () => {
    const { peers } = await client.status()
    const addresses = cluster.peers.map(
      peer => peers.find(({ name }) => name === peer.name).addresses
    )
    await Promise.all(cluster.peers.map(peer => peer.kill()))
    await Promise.all(
      cluster.peers.map((peer, i) => peer.restart({ listen: addresses[(i + 1) % 3] }))
    )
    await overwrite('second')
    await settledWith(3)
  })

  it('serves nothing stale from a copied directory that is started beside the original', async () => {
    const [, original] = cluster.peers
    const copy = dir()
    await original.stop()
    cpSync(original.dir, copy, { recursive: true })
    await original.restart()
    await overwrite('second')
    await settledWith(3)
    const impostor = await closing(createPeer({ dir: copy }))
    for (const label of ['third', 'fourth', 'fifth']) {
      await overwrite(label)
      // The impostor may be refused, or get the right answer from the others.
      const found = await impostor
        .scan({ timeout: 2000 })
        .toArray()
        .catch(error => assert.match(error.code, /UNAVAILABLE|CLOSED/))
      if (found !== undefined) assert.deepEqual(found, entries)
      await assertWhole()
    }
    await impostor.close()
    await overwrite('last')
    await settledWith(3)
  })

  it('refuses a peer that is started from an old backup, and serves nothing from it', async () => {
    const [peer] = cluster.peers
    const backup = dir()
    await peer.stop()
    cpSync(peer.dir, backup, { recursive: true })
    await peer.restart()
    await settledWith(3)
    await overwrite('second')
    await client.delete(entries.shift().key)
    await peer.kill()
    rmSync(peer.dir, { recursive: true })
    cpSync(backup, peer.dir, { recursive: true })
    // It opens without waiting for the others, and stops once it has heard from them.
    const revived = await closing(createPeer({ dir: peer.dir }))
    const found = await revived
      .scan()
      .toArray()
      .catch(error => assert.equal(error.code, 'CLOSED'))
    if (found !== undefined) assert.deepEqual(found, entries)
    await assert.rejects(revived.closed, { code: 'CORRUPT', message: /is out of date/ })
    await assertWhole()
  })

  it('refuses a damaged directory, and rebuilds the peer once that is deleted as the error says', async () => {
    const [peer] = cluster.peers
    await peer.kill()
    const log = join(
      peer.dir,
      'store',
      readdirSync(join(peer.dir, 'store')).find(name => name.endsWith('.log'))
    )
    const bytes = readFileSync(log)
    bytes[bytes.indexOf('first')] ^= 1
    writeFileSync(log, bytes)
    await assert.rejects(peer.restart(), { code: 'CORRUPT', message: /delete the directory/ })
    await assertWhole()
    await until(async () => (await stateOf(client, 'peer-1')) === 'down')
    assert.deepEqual(await internalsOf(client).lossIfForgotten('peer-1'), [])
    await internalsOf(client).forget('peer-1')
    rmSync(peer.dir, { recursive: true })
    await peer.restart()
    await assertWhole()
    await settledWith(3)
  })

  it('does not take a member with an emptied directory for its former self', async () => {
    const [peer] = cluster.peers
    await peer.kill()
    rmSync(peer.dir, { recursive: true })
    await peer.restart()
    await assertWhole()
    const former = await until(async () =>
      (await client.status()).peers.find(
        ({ name, state }) => name.startsWith('peer-1~') && state === 'down'
      )
    )
    await internalsOf(client).forget(former.name)
    await settledWith(3)
  })

  it('carries on from one peer after recover, which asks first', async () => {
    await Promise.all(cluster.peers.map(peer => peer.kill()))
    const [, survivor] = cluster.peers
    assert.equal(await recover(survivor.dir, async () => false), false)
    assert.equal(await recover(survivor.dir, async () => true), true)
    await survivor.restart()
    await assertWhole()
    await overwrite('second')
    await settledWith(1)
  })

  it("carries on when one peer's disk fills up, and takes it back once there is room", async function () {
    const disk = dir()
    if (spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=16m', 'tmpfs', disk]).status !== 0) {
      console.log('      Skipped: mounting a small file system needs Linux and root.')
      this.skip()
    }
    defer(() => spawnSync('umount', [disk]))
    const options = { dir: join(disk, 'peer'), join: cluster.invite, name: 'small' }
    const small = await closing(createPeer(options))
    await settledWith(4)
    assert.throws(() => writeFileSync(join(disk, 'filler'), Buffer.alloc(17e6)), { code: 'ENOSPC' })
    // Deletes are let through to a full peer, so in the end one of its writes fails.
    const failure = small.closed.then(
      () => assert.fail('It closed without an error'),
      error => error
    )
    let failed = false
    failure.then(() => {
      failed = true
    })
    await until(async () => {
      await Promise.all(entries.map(({ key }) => client.delete(`${key}/absent`)))
      await overwrite('second').catch(error => assert.equal(error.code, 'FULL'))
      return failed
    })
    assert.equal((await failure).code, 'FULL')
    await overwrite('third')
    await assert.rejects(createPeer(options), { code: 'FULL' })
    rmSync(join(disk, 'filler'))
    await closing(createPeer(options))
    await settledWith(4)
  })
})

describe('a peer with a million keys', () => {
  const { dir, closing } = scope()

  it('restarts, counts and serves without scanning them', async function () {
    this.timeout(180_000)
    const path = dir()
    const first = await closing(createPeer({ dir: path }))
    await first.load(numbered(1_000_000))
    await first.close()
    const { page } = LevelStore.prototype
    let read = 0
    LevelStore.prototype.page = async function (...args) {
      const result = await page.apply(this, args)
      read += result.keys.length
      return result
    }
    try {
      const client = await closing(connect((await closing(createPeer({ dir: path }))).invite))
      assert.equal(await client.get('key/0999999'), 'value 999999')
      assert.equal((await client.settled()).peers[0].keys, 1_000_000)
      assert.equal((await client.scan({ limit: 10 }).toArray()).length, 10)
      assert.ok(read >= 10 && read < 10_000, `it read ${read} keys`)
    } finally {
      LevelStore.prototype.page = page
    }
  })
})
