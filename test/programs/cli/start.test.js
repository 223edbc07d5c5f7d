import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { createServer } from 'node:net'
import { createPeer } from 'rangemesh'
import { parseInvite } from '../../../dist/platform/net/invite.js'
import { launch, run, workspace } from '../../support/command-line.js'
import { scope } from '../../support/edge.js'

describe('rangemesh start', () => {
  const path = workspace()
  let first, opened, invite

  before(async () => {
    first = launch([
      'start',
      '--dir',
      path('a'),
      '--create',
      '--name',
      'a',
      '--replicas',
      '2',
      '--dashboard',
      '0',
      '--json'
    ])
    opened = JSON.parse((await first.said(/.*\n/))[0])
    invite = (await run(['invite', '--dir', path('a')])).stdout
  })

  it('says who and where it is, and serves the dashboard', async () => {
    assert.deepEqual(Object.keys(opened), ['id', 'name', 'addresses', 'dashboard', 'http'])
    assert.match(opened.addresses[0], /^\/ip4\/127\.0\.0\.1\/tcp\/\d+/)
    assert.equal((await fetch(`${opened.dashboard}/healthz`)).status, 200)
    assert.equal((await fetch(`${opened.dashboard}/api/keys`)).status, 200)
    assert.equal((await fetch(new URL('/api/keys', opened.dashboard))).status, 403)
    assert.match(invite, /^\S+\n$/)
  })

  it('refuses a directory or a port that is in use', async () => {
    const [locked, taken] = await Promise.all([
      run(['start', '--dir', path('a')]),
      run(['start', '--dir', path('c'), '--create', '--dashboard', new URL(opened.dashboard).port])
    ])
    assert.match(locked.stderr, /^error: .*\(LOCKED\)\n$/)
    assert.match(taken.stderr, /^error: .*it is in use.*--dashboard.*\n$/)
    assert.deepEqual([locked.status, taken.status], [3, 2])
  })

  it('joins by the invite in its environment, keeps that out of its log, and ends when told to leave', async () => {
    const second = launch(['start', '--dir', path('b'), '--name', 'b'], { invite })
    await second.said(/RANGEMESH_INVITE=\S+ rangemesh start --dir .*\n.*rangemesh invite --dir/)
    assert.match(
      (await run(['leave', 'b'], { invite })).stdout,
      /b has handed everything over and left/
    )
    const { status, stdout, stderr } = await second.ended
    assert.equal(status, 0, stderr)
    assert.ok(!(stdout + stderr).includes(invite.slice(0, 40)))
  })

  it('takes an invite that was given as a flag out of the process list', async function () {
    if (process.platform === 'win32') this.skip()
    const peer = launch(['start', '--dir', path('d'), '--name', 'd', '--join', invite.trim()])
    const watch = launch(['watch', `--join=${invite.trim()}`, '--prefix', 'chat/'])
    await Promise.all([peer.said(/is running/), watch.said(/Watching/, 'stderr')])
    const listed = ({ child }) =>
      execFileSync('ps', ['-ww', '-o', 'args=', '-p', child.pid], { encoding: 'utf8' }).trim()
    assert.equal(listed(peer), `rangemesh start --dir ${path('d')} --name d --join INVITE`)
    assert.equal(listed(watch), 'rangemesh watch --join=INVITE --prefix chat/')
    await Promise.all([watch.stop(), run(['leave', 'd'], { invite }), peer.ended])
  })

  it('stops cleanly on SIGTERM, and then tells a command how to start it again', async () => {
    assert.equal((await first.stop('SIGTERM')).status, 0)
    const { status, stderr } = await run(['get', 'k', '--dir', path('a'), '--timeout', '300'])
    assert.equal(status, 3)
    assert.match(stderr, /start it with: rangemesh start --dir/)
    const reopened = await createPeer({ dir: path('a') })
    const { settings } = await reopened.status().finally(() => reopened.close())
    assert.deepEqual([reopened.id, settings.replicas], [opened.id, 2])
  })
})

describe('a command with --dir', () => {
  const path = workspace()
  const { closing, defer } = scope()

  it('reaches a peer whose announced address does not lead back to it', async () => {
    const router = createServer(socket => socket.destroy()).listen(0, '127.0.0.1')
    defer(() => router.close())
    await once(router, 'listening')
    const announce = `/ip4/127.0.0.1/tcp/${router.address().port}`
    const peer = await closing(createPeer({ dir: path('a'), announce }))
    await peer.put('k', 'v')
    assert.equal((await run(['get', 'k', '--dir', path('a')])).stdout, 'v\n')

    const limited = ['--name', 'reader', '--access', 'read']
    for (const flags of [[], limited]) {
      const { stdout } = await run(['invite', '--dir', path('a'), ...flags])
      const addresses = parseInvite(stdout).seeds.flatMap(seed => seed.addresses)
      assert.deepEqual(addresses, [announce])
    }
  })
})
