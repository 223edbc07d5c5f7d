// curl and Python at the doors of real peers.
import assert from 'node:assert/strict'
import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { connect } from 'rangemesh'
import { inviteFromDir } from '../../../dist/programs/cli/mesh.js'
import { textOf } from '../../compatibility/surface.js'
import { run, workspace } from '../../support/command-line.js'
import { callerOf, eventsIn, launchDoor } from '../../support/door.js'

const COUNTER = fileURLToPath(new URL('counter.py', import.meta.url))
const ENV = { ...process.env, no_proxy: '*' }
const output = async (program, args, env = ENV) =>
  (await promisify(execFile)(program, args, { env })).stdout

describe('the doors of three peers', () => {
  const path = workspace()
  let peers, invite, db

  const envFor = peer => ({ ...ENV, DOOR: peer.http, RANGEMESH_INVITE: invite })
  const curlArgs = (peer, route, ...more) => [
    ...['-sS', '-H', `Authorization: Bearer ${invite}`, ...more],
    peer.http + route
  ]

  /** Gives the status, `Retry-After` and the body. */
  async function curl(peer, route, ...more) {
    const args = curlArgs(peer, route, '-w', '|%{http_code}|%header{retry-after}', ...more)
    const [body, status, retryAfter] = (await output('curl', args)).split('|')
    return { status: Number(status), retryAfter, body }
  }

  before(async () => {
    const start = (name, ...flags) =>
      launchDoor(['start', '--dir', path(name), '--name', name, ...flags], { invite })
    const first = await start('a', '--create')
    invite = await inviteFromDir(path('a'))
    peers = [first, ...(await Promise.all([start('b'), start('c')]))]
    db = await connect(invite)
    await db.settled()
  })
  after(() => db?.close())

  for (const [language, program] of [
    ['bash', 'bash'],
    ['python', 'python3']
  ]) {
    it(`do the job of the manual in ${language}`, async () => {
      const block = name => textOf('docs/http.md').split(`\`\`\`${name}\n`)[1].split('```')[0]
      assert.equal(await output(program, ['-c', block(language)], envFor(peers[1])), block('json'))
      await db.clear()
    })
  }

  it('tell a write that may have happened by 504', async () => {
    const [own, ...others] = peers
    assert.equal((await curl(own, '/v1/keys/doubt', '-X', 'PUT', '-d', '1')).status, 204)
    for (const { child } of others) child.kill('SIGSTOP')
    const answer = await curl(own, '/v1/keys/doubt?timeout=500', '-X', 'PUT', '-d', '2').finally(
      () => {
        for (const { child } of others) child.kill('SIGCONT')
      }
    )
    const { status, retryAfter, body } = answer
    assert.deepEqual([status, retryAfter, JSON.parse(body).code], [504, '', 'OUTCOME_UNKNOWN'])
  })

  it('count each increment once through a failover, and resume a watch at another', async () => {
    await db.put('count/curl', '0')
    const { ranges } = await db.settled()
    const { owner } = ranges.findLast(({ low }) => (low ?? '') <= 'count/python')
    const doomed = peers.find(({ name }) => name === owner)
    peers = peers.filter(peer => peer !== doomed)
    const watchAt = (peer, ...more) =>
      spawn('curl', curlArgs(peer, '/v1/watch?prefix=count/', '-N', ...more), { env: ENV })

    const first = eventsIn(watchAt(doomed).stdout)
    let last = await first()
    const python = spawn('python3', [COUNTER], {
      env: envFor(peers[0]),
      stdio: ['pipe', 'pipe', 2]
    })
    const ended = once(python, 'close')
    const sums = []
    createInterface({ input: python.stdout }).on('line', line => sums.push(Number(line)))
    while (last.data.value !== '10') last = await first()
    await doomed.stop('SIGKILL')
    for (let event; (event = await first()) !== undefined;) last = event

    // It is sent while the key's owner is dead, and answered by the next.
    const during = await curl(peers[1], '/v1/increment', '-d', '{"key":"count/curl","by":5}')
    assert.deepEqual([during.status, during.body], [200, '{"value":5}\n'])
    const resumed = watchAt(peers[1], '-H', `Last-Event-ID: ${last.id}`)
    try {
      const next = eventsIn(resumed.stdout)
      const caughtUp = new Map([[last.data.key, last.data.value]])
      for (let event; (event = (await next()).data).type !== 'ready';) {
        assert.equal(event.type, 'put')
        caughtUp.set(event.key, event.value)
      }
      assert.equal(caughtUp.get('count/curl'), '5')
      const from = Number(caughtUp.get('count/python'))
      for (let sum = from + 1; sum <= from + 10; sum++) {
        assert.deepEqual((await next()).data, { type: 'put', key: 'count/python', value: `${sum}` })
      }
    } finally {
      resumed.kill()
      python.stdin.end()
    }
    assert.deepEqual(await ended, [0, null])
    const total = Number(await db.get('count/python'))
    assert.deepEqual(
      sums,
      Array.from({ length: total }, (_, i) => i + 1)
    )
    assert.equal((await curl(peers[0], '/healthz')).status, 200)
  })

  it('tell a write that did not happen by 503, and when to try again', async () => {
    invite = await db.createInvite({ name: 'late', access: 'write' })
    const probe = await db.createInvite({ name: 'probe', access: 'read' })
    await peers[1].stop('SIGKILL')
    // For a moment the last peer still lets guests in.
    const isShut = () =>
      connect(probe, { timeout: 500 }).then(
        mesh => mesh.close(),
        error => /cannot check a limited invite/.test(error.message)
      )
    while (!(await isShut()));
    const { status, retryAfter, body } = await curl(peers[0], '/v1/keys/a?timeout=500', '-X', 'PUT')
    assert.deepEqual([status, retryAfter, JSON.parse(body).code], [503, '1', 'UNAVAILABLE'])
    assert.equal((await curl(peers[0], '/healthz')).status, 503)
  })
})

describe('the flags of the door', () => {
  const path = workspace()

  it('refuse what would be unsafe or a mistake, before a mesh is made', async () => {
    const cases = [
      [['--http', '0.0.0.0:0'], /in the clear/],
      [['--http', '0', '--http-cert', COUNTER], /both/],
      [['--http', '0', '--http-cert', COUNTER, '--http-key', COUNTER], /in PEM/],
      [['--http', '0', '--http-origin', 'https://app.example/page'], /without a path/],
      [['--http-behind-proxy'], /need --http/],
      [['--http', '70000'], /HOST:PORT/]
    ]
    for (const [flags, message] of cases) {
      const { status, stderr } = await run(['start', '--dir', path('none'), '--create', ...flags])
      assert.equal(status, 2, stderr)
      assert.match(stderr, message)
    }
    await assert.rejects(inviteFromDir(path('none')), /not the directory of a peer/)
  })

  it('give a local mesh a door with TLS, which no page may call', async () => {
    const [cert, key] = [path('cert.pem'), path('key.pem')]
    const request = 'req -x509 -newkey ed25519 -nodes -subj /CN=door -addext'.split(' ')
    await output('openssl', [
      ...request,
      'subjectAltName=IP:127.0.0.1',
      '-out',
      cert,
      '-keyout',
      key
    ])
    const local = await launchDoor([
      'local',
      '--peers',
      '1',
      '--http-cert',
      cert,
      '--http-key',
      key
    ])
    assert.match(local.http, /^https:\/\/127\.0\.0\.1:\d+$/)
    const bearer = `Authorization: Bearer ${await inviteFromDir(local.dir)}`
    const args = ['-si', '--cacert', cert, '-H', bearer, '-H', 'Origin: https://app.example']
    const answer = await output('curl', [...args, `${local.http}/v1/status`])
    assert.match(answer, /^HTTP\/1.1 200[^]*"peers"/)
    assert.doesNotMatch(answer, /access-control/i)
    assert.equal((await local.stop()).status, 0)
  })

  it('end a watch with an error when the peer stops', async () => {
    const peer = await launchDoor(['start', '--dir', path('peer'), '--create'])
    const watch = await callerOf(peer.http, await inviteFromDir(path('peer'))).watch('')
    await watch.next()
    const stopped = peer.stop()
    assert.equal((await watch.next()).data.code, 'CLOSED')
    assert.equal((await stopped).status, 0)
  })
})
