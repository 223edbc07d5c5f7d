import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { createPeer } from 'rangemesh'
import { launch, run, workspace } from '../support/command-line.js'

describe('the commands for spaces, expiry and locks', () => {
  const path = workspace()
  let peer
  beforeEach(async () => {
    peer = await createPeer()
  })
  afterEach(() => peer.close())

  const start = (...args) => launch(args, { invite: peer.invite, input: null })
  async function output(...args) {
    const { status, stdout, stderr } = await run(args, { invite: peer.invite })
    assert.equal(status, 0, stderr)
    return stdout
  }
  const node = code => ['--', process.execPath, '-e', code]

  it('reach a named space and no other, and list the spaces', async () => {
    const space = ['--space', 'a\u001b']
    await peer.put('k', 'plain')
    await peer.space('b').put('k', 'b')
    writeFileSync(path('rows.csv'), 'id,name\n7,ada\n')
    await Promise.all([
      output('put', 'k', 'v', ...space),
      output('import', path('rows.csv'), '--key', 'id', '--value', 'name', ...space)
    ])
    const outputs = [['get', 'k'], ['scan'], ['count'], ['increment', 'k', '--space', 'n']]
    assert.deepEqual(
      await Promise.all(outputs.map(([name, ...rest]) => output(name, ...space, ...rest))),
      ['v\n', '7\tada\nk\tv\n', '2\n', '1\n']
    )
    assert.equal(await output('increment', 'k', '-3', '--space', 'n', '--json'), '-2\n')
    assert.equal(await output('spaces'), 'a\\u001b\nb\nn\n')
    await Promise.all([output('clear', '--all', ...space), output('delete', 'k', '--space', 'n')])
    assert.equal(await output('spaces', '--json'), '{"name":"b"}\n')
    assert.equal((await run(['clear', '--all', '--space', ''], { invite: peer.invite })).status, 2)
    assert.equal(await peer.get('k'), 'plain')
  })

  it('watch what is there, and see a key expire', async () => {
    await peer.put('a', '1')
    const watch = start('watch', '--initial')
    await watch.said(/ready/)
    await output('put', 'b', '2', '--ttl', '0.2s')
    await watch.said(/delete/)
    assert.equal((await watch.stop()).stdout, 'put\ta\t1\nready\nput\tb\t2\ndelete\tb\n')
  })

  it('export in format 2 only while a key expires, and restore its time left', async () => {
    await peer.put('lasting', 'v')
    await peer.put('session', 'v', { ttl: 3_600_000 })
    writeFileSync(path('export'), await output('export'))
    await peer.put('session', 'v')
    assert.match(await output('export'), /"version":1/)
    await output('restore', path('export'))
    const [header, lasting, session] = (await output('export'))
      .split('\n', 3)
      .map(line => JSON.parse(line))
    assert.deepEqual([header.version, lasting], [2, { key: 'lasting', value: 'v' }])
    assert.ok(session.ttl > 3_500_000 && session.ttl < 3_600_000)
  })

  it('run a command under a lock, one at a time, and end as it does', async () => {
    const untilInput =
      'console.log(process.env.RANGEMESH_LOCK_TOKEN); process.stdin.resume().on("end", () => process.exit(7))'
    const first = start('lock', 'job', ...node(untilInput))
    await first.said(/^1\n/)
    const second = start('lock', 'job', ...node(untilInput))
    await second.said(/Waiting for the lock/, 'stderr')
    const impatient = await start('lock', 'job', '--timeout', '50', ...node('')).ended
    assert.match(`${impatient.status} ${impatient.stderr}`, /^3 .*CONFLICT/)
    first.child.stdin.end()
    assert.equal((await first.ended).status, 7)
    await second.said(/^\d+\n/)
    assert.equal((await second.stop('SIGTERM')).status, 143)
    const missing = await start('lock', 'job', '--timeout', '5s', '--', path('missing')).ended
    assert.match(`${missing.status} ${missing.stderr}`, /^2 error: Cannot run/)
  })
})
