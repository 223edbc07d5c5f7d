import assert from 'node:assert/strict'
import { spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { connect, createPeer } from 'rangemesh'
import { startCluster } from 'rangemesh/testing'
import { launch, MAIN, run, workspace } from '../support/command-line.js'
import { stateOf, until } from '../support/edge.js'

describe('the command line, on several peers', function () {
  this.timeout(120_000)
  const path = workspace()
  let closers = []
  afterEach(async () => {
    for (const close of closers.reverse()) await close()
    closers = []
  })

  async function cluster(options) {
    const started = await startCluster(options)
    closers.push(() => started.stop())
    return started
  }

  function closing(handle) {
    closers.push(() => handle.close())
    return handle
  }

  async function succeeds(args, invite) {
    const result = await run(args, { invite })
    assert.equal(result.status, 0, result.stderr)
    return result
  }

  it('exports from five peers, restores into two, and exports the same again', async () => {
    const [five, two] = await Promise.all([cluster({ peers: 5 }), cluster({ peers: 2 })])
    const source = await five.connect()
    const binary = [
      [],
      [0],
      [0xff, 0xff],
      Array(4096).fill(0xfe),
      ...Array.from({ length: 256 }, (_, byte) => [byte, 1])
    ].map(bytes => ({ key: Uint8Array.from(bytes), value: Uint8Array.from(bytes).reverse() }))
    const blobs = mesh => mesh.space('blobs', { keys: 'bytes', values: 'bytes' })
    const events = mesh => mesh.space('händelser', { keys: 'tuple', values: 'json' })
    await source.load(
      Array.from({ length: 3000 }, (_, at) => ({ key: `key/${at}`, value: `värde ${at}` }))
    )
    await source.batch([
      { type: 'put', key: '', value: '\0'.repeat(2 ** 20) },
      { type: 'put', key: '\u{10ffff}', value: '' }
    ])
    await blobs(source).load(binary)
    await events(source).put(['a', -1.5, 2n ** 70n], { ok: true })
    assert.ok((await source.settled()).peers.every(peer => peer.keys > 0))

    await succeeds(['export', path('first')], five.invite)
    assert.equal(
      (await succeeds(['restore', path('first')], two.invite)).stdout,
      'Restored 3,263 keys.\n'
    )
    assert.equal(
      (await succeeds(['export'], two.invite)).stdout,
      readFileSync(path('first'), 'utf8')
    )
    const target = await two.connect()
    for (const space of [mesh => mesh, blobs, events])
      assert.deepEqual(await space(target).scan().toArray(), await space(source).scan().toArray())
  })

  it('forgets a dead peer only after saying what is lost and being told to', async () => {
    const mesh = await cluster({ peers: 3, replicas: 1 })
    const client = await mesh.connect()
    await client.load(Array.from({ length: 900 }, (_, at) => ({ key: `key/${at}`, value: '' })))
    const dead = mesh.peers[2]
    const { keys } = (await client.settled()).peers.find(peer => peer.name === dead.name)
    assert.match((await run(['forget', dead.name, '--yes'], mesh)).stderr, /^error: /)
    await dead.kill()
    while ((await client.status()).peers.every(peer => peer.state !== 'down'));

    const unasked = await run(['forget', dead.name], mesh)
    assert.equal(unasked.status, 2)
    assert.match(unasked.stderr, /What could be lost:\n {2}\S[^]*Give --yes/)
    assert.equal((await client.status()).peers.length, 3)
    await succeeds(['forget', dead.name, '--yes'], mesh.invite)
    assert.equal((await client.settled()).peers.length, 2)
    assert.equal(await client.count(), 900 - keys)
  })

  it('asks on a terminal before it forgets, and takes only a yes for one', async function () {
    if (process.platform !== 'linux' || spawnSync('script', ['--version']).status !== 0) {
      console.log('      Skipped: the terminal comes from `script` of util-linux.')
      this.skip()
    }
    const mesh = await cluster({ peers: 3 })
    const client = await mesh.connect()
    await client.settled()
    await mesh.peers[2].kill()
    await until(async () => (await stateOf(client, 'peer-3')) === 'down')
    async function answer(keys) {
      const env = {
        ...process.env,
        SHELL: '/bin/sh',
        NODE: process.execPath,
        MAIN,
        RANGEMESH_INVITE: mesh.invite
      }
      const terminal = spawn(
        'script',
        ['-qec', 'exec "$NODE" "$MAIN" forget peer-3', '/dev/null'],
        { env }
      )
      closers.push(() => terminal.kill())
      let shown = ''
      terminal.stdout.on('data', text => {
        shown += text
      })
      const closed = once(terminal, 'close')
      await until(() => shown.includes('[y/N]'))
      terminal.stdin.write(keys)
      return { status: (await closed)[0], last: shown.trim().split('\n').at(-1) }
    }
    for (const keys of ['\r', 'yet\r', '\x03', '\x04'])
      assert.deepEqual(await answer(keys), { status: 3, last: 'error: Nothing was changed.' })
    assert.equal(await stateOf(client, 'peer-3'), 'down')
    assert.deepEqual(await answer('Y\r'), { status: 0, last: 'peer-3 is no longer a member.' })
  })

  it('recovers from the last of three peers, once told to', async () => {
    const mesh = await cluster({ peers: 3 })
    const client = await mesh.connect()
    await client.load(Array.from({ length: 900 }, (_, at) => ({ key: `key/${at}`, value: '' })))
    await client.settled()
    await Promise.all(mesh.peers.map(peer => peer.kill()))
    const { dir } = mesh.peers[0]
    assert.match((await run(['recover', '--dir', dir])).stderr, /Nothing was changed.*--yes/)
    await succeeds(['recover', '--dir', dir, '--yes'])
    const survivor = closing(await createPeer({ dir }))
    await survivor.put('after', 'recovery')
    assert.equal(await survivor.count(), 901)
  })

  it('runs a local mesh, and finds its data there the next time', async () => {
    const dir = path('local')
    const first = launch(['local', '--peers', '3', '--dir', dir, '--json'])
    const { dashboard } = JSON.parse((await first.said(/.*\n/))[0])
    assert.match(
      await (await fetch(`${dashboard}/metrics`)).text(),
      /rangemesh_peer_up\{peer="peer-3"\} 1/
    )
    await succeeds(['put', 'kept', 'yes', '--dir', dir])
    assert.equal((await first.stop()).status, 0)

    const second = launch(['local', '--dir', dir])
    await second.said(/A mesh of 3 peers is running/)
    const client = closing(await connect((await succeeds(['invite', '--dir', dir])).stdout.trim()))
    assert.equal(await client.get('kept'), 'yes')
    assert.equal((await second.stop()).status, 0)
  })
})
