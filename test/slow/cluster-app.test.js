import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createPeer, RangemeshError } from 'rangemesh'
import { isLinearizable, startCluster } from 'rangemesh/testing'
import { scope, until } from '../support/edge.js'

const APP = new URL('../support/cluster-app.ts', import.meta.url)

/** A process whose parent has died may stay a zombie, where nothing waits for orphans. */
function isAlive(pid) {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'))
  } catch {
    return false
  }
}

describe("a cluster's app", () => {
  let cluster, ada, db
  const factsOf = who => cluster.timeline.filter(it => it.who === who).map(it => it.what)

  before(async () => {
    cluster = await startCluster({ peers: 2, app: APP })
    ada = await cluster.addClient({ name: 'ada' })
    db = await cluster.connect()
  })
  after(() => cluster.stop())

  it('runs in each peer and client, on its handle, and takes and gives any plain data', async () => {
    await cluster.peers[1].call('put', 'k', 'v')
    assert.equal(await ada.call('get', 'k'), 'v')
    assert.equal(await ada.call('putBlob'), 3)
    const args = [undefined, Infinity, 1n, new Date(1), Uint8Array.of(1), new Map([[1, 2]])]
    for (const { pid } of [...cluster.peers, ...cluster.clients]) assert.ok(pid !== process.pid)
    assert.deepEqual(await ada.call('echo', ...args), { pid: ada.pid, args })
  })

  it('gives errors with their class, code, cause and stack', async () => {
    await assert.rejects(ada.call('sell'), error => {
      assert.ok(error instanceof TypeError)
      assert.deepEqual([error.code, error.cause.message], ['SOLD_OUT', 'full'])
      const [, line] = /cluster-app\.ts:(\d+)/.exec(error.stack)
      assert.match(readFileSync(APP, 'utf8').split('\n')[line - 1], /No seat is left/)
      return true
    })
    const error = await ada.call('get', 7).catch(error => error)
    assert.ok(error instanceof RangemeshError && error.code === 'INVALID_ARGUMENT')
  })

  it('refuses what is no export, and what cannot travel', async () => {
    const code = 'INVALID_ARGUMENT'
    await assert.rejects(ada.call('toString'), { code, message: /no function "toString".*echo/ })
    await assert.rejects(
      ada.call('echo', () => {}),
      { code, message: /argument/ }
    )
    await assert.rejects(ada.call('closure'), { code, message: /result/ })
    await assert.rejects(ada.degrade({ diskMs: 1 }), { code, message: /diskMs/ })
    await assert.rejects(cluster.addClient({ invite: 'nonsense' }), { code })
    await assert.rejects(startCluster({ app: 'absent.js' }), { code, message: /absent\.js/ })
    assert.deepEqual(cluster.clients, [ada])
  })

  it('has histories that can be judged together', async () => {
    const histories = await Promise.all([...cluster.peers, ada].map(it => it.call('count', 20)))
    assert.ok(isLinearizable(histories.flat()))
    assert.ok(!isLinearizable(histories.slice(1).flat()))
  })

  it('holds a client to its invite', async () => {
    const invite = await db.createInvite({ name: 'reader', access: 'read' })
    const guest = await cluster.addClient({ invite })
    await assert.rejects(guest.call('put', 'k', 'w'), { code: 'FORBIDDEN' })
    const refused = assert.rejects(guest.call('hang'), { code: 'CLOSED' })
    await guest.stop()
    await refused
  })

  it('restarts a lazy client while it is cut off', async () => {
    const laptop = await cluster.addClient({ lazy: true })
    await cluster.partition([laptop])
    await laptop.restart()
    await assert.rejects(laptop.call('put', 'lazy', 'v', { timeout: 300 }), { code: 'UNAVAILABLE' })
    await cluster.heal()
    await laptop.call('put', 'lazy', 'v')
    await laptop.kill()
  })

  it('cuts a client off, slows it and pauses it', async () => {
    await db.put('cut', 'v')
    const getSoon = () => ada.call('get', 'cut', { timeout: 300 })
    await cluster.partition([ada])
    await assert.rejects(getSoon(), { code: 'UNAVAILABLE' })
    assert.equal(await cluster.peers[0].call('get', 'cut'), 'v')
    await cluster.heal()
    assert.equal(await ada.call('get', 'cut'), 'v')
    await ada.degrade({ linkMs: 600 })
    await assert.rejects(getSoon(), { code: 'UNAVAILABLE' })
    await ada.degrade({})
    await ada.pause()
    const read = ada.call('get', 'cut')
    await db.put('cut', 'while paused')
    await ada.resume()
    assert.equal(await read, 'while paused')
  })

  it('rejects the calls of a process that dies, and has all that in its timeline', async () => {
    const from = factsOf('ada').length
    await ada.call('say', 'hello')
    const helper = await ada.call('startHelper')
    const refused = assert.rejects(ada.call('hang'), { code: 'CLOSED', message: /ada.*SIGKILL/ })
    await ada.kill()
    await refused
    await until(() => !isAlive(helper))
    await assert.rejects(ada.call('echo'), { code: 'CLOSED', message: /ada is not running/ })
    await ada.restart()
    await assert.rejects(ada.call('exit'), { code: 'CLOSED', message: /status 7/ })
    const expected = ['hello', 'kill', 'restart', 'ended by itself (status 7)']
    assert.deepEqual(factsOf('ada').slice(from), expected)
    assert.ok(factsOf('peer-1').includes('peer-2 joined.'))
    assert.ok(cluster.timeline.every(({ at }, i) => i === 0 || cluster.timeline[i - 1].at <= at))
  })
})

describe('the end of a cluster', () => {
  const { defer } = scope()

  it('leaves directories that open, if they are to be kept', async () => {
    const cluster = await startCluster({ peers: 1, keep: true })
    defer(() => rmSync(cluster.dir, { recursive: true }))
    await (await cluster.connect()).put('k', 'v')
    await assert.rejects(cluster.peers[0].call('send'), { message: /needs an app/ })
    await cluster[Symbol.asyncDispose]()
    const peer = await createPeer({ dir: cluster.peers[0].dir })
    assert.equal(await peer.get('k'), 'v')
    await peer.close()

    const app = join(cluster.dir, 'broken.mjs')
    writeFileSync(app, "throw new RangeError('broken app')")
    await assert.rejects(startCluster({ peers: 1, app }), new RangeError('broken app'))
    assert.deepEqual(readdirSync(cluster.dir).sort(), ['broken.mjs', 'peer-1'])
  })

  it('comes when the runner is killed, also for a paused peer, a busy app and its children', async () => {
    const script = `
      import { startCluster } from '${new URL('../../dist/programs/testing/index.js', import.meta.url)}'
      const cluster = await startCluster({ peers: 1, app: '${APP}' })
      const [client, [peer]] = [await cluster.addClient(), cluster.peers]
      const pids = [peer.pid, client.pid, await client.call('startHelper')]
      await client.call('spin')
      await peer.pause()
      console.log(JSON.stringify({ pids, dir: cluster.dir }))`
    const runner = spawn(process.execPath, ['--input-type=module', '-e', script], {
      detached: true
    })
    const { pids, dir } = JSON.parse((await once(runner.stdout, 'data'))[0])
    assert.ok(pids.every(isAlive))
    process.kill(-runner.pid, 'SIGKILL')
    await until(() => !pids.some(isAlive) && !existsSync(dir))
  })
})
