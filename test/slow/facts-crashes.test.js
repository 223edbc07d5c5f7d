import assert from 'node:assert/strict'
import { fork } from 'node:child_process'
import { EventEmitter, once } from 'node:events'
import { facts } from 'rangemesh/facts'
import { startCluster } from 'rangemesh/testing'
import { assertWhole, storedKeys } from '../layers/facts/stored.js'

const SEED = Number(process.env.SEED ?? 1 + Math.floor(Math.random() * 1e9))
const ROUNDS = 4

describe(`facts, while writers and peers are killed (SEED=${SEED})`, function () {
  this.timeout(300_000)
  let state = SEED
  const random = below => (state = (state * 16807) % 2147483647) % below
  const acknowledged = []
  const news = new EventEmitter()
  let cluster
  let writers = []

  function startWriter() {
    const writer = fork(
      new URL('../layers/facts/random-writer.js', import.meta.url),
      [String(1 + random(1e9))],
      { env: { ...process.env, RANGEMESH_INVITE: cluster.invite }, execArgv: [] }
    )
    writer.on('message', id => {
      acknowledged.push(id)
      news.emit('write')
    })
    writer.on('exit', status => {
      if (status !== null) news.emit('error', new Error(`A writer failed with status ${status}.`))
    })
    return { writer, exited: once(writer, 'exit') }
  }

  async function kill({ writer, exited }) {
    writer.kill('SIGKILL')
    await exited
  }

  async function moreWrites() {
    for (let left = 10 + random(20); left > 0; left--) await once(news, 'write')
  }

  after(async () => {
    await Promise.all(writers.map(kill))
    await cluster?.stop()
  })

  it('no fact lacks its inverse, and no acknowledged write is lost', async () => {
    cluster = await startCluster({ peers: 5, slack: 8 })
    const client = await cluster.connect()
    // A transaction is one consistent view, so the facts must be whole in it even while others
    // write.
    const view = () => client.transaction(tx => storedKeys(tx, 'chaos'), { timeout: 60_000 })
    writers = [startWriter(), startWriter()]
    for (let round = 0; round < ROUNDS; round++) {
      await moreWrites()
      const peer = cluster.peers[random(cluster.peers.length)]
      await Promise.all([peer.kill(), kill(writers.shift())])
      writers.push(startWriter())
      await moreWrites()
      assertWhole(await view())
      await peer.restart()
    }
    await moreWrites()
    await Promise.all(writers.map(kill))
    await client.settled()

    const keys = await storedKeys(client, 'chaos')
    assertWhole(keys)
    assert.ok(
      keys.some(key => key[2] === 'i') && keys.some(key => key[0] === 'c'),
      'there are links and long values to check'
    )
    const receipts = new Set(
      (await facts(client, 'chaos').objectsIn('RECEIPT').toArray()).map(String)
    )
    assert.deepEqual(
      acknowledged.filter(id => !receipts.has(id)),
      []
    )
  })
})
