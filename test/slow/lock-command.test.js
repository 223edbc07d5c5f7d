import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { createInterface } from 'node:readline'
import { createPeer } from 'rangemesh'
import { ofLayer } from '../../dist/model/keys/codec.js'
import { fromPs } from '../../dist/programs/cli/lock/process-table.js'
import { launch, MAIN, workspace } from '../support/command-line.js'

/**
 * Starts processes that only SIGKILL ends, each hidden in another way, and says their ids on one
 * line. Then it runs its arguments.
 */
const STUBBORN = `
trap '' TERM HUP INT
plain=$(sleep 600 > /dev/null 2>&1 & echo $!)
daemon=$(setsid sleep 600 > /dev/null 2>&1 & echo $!)
env -i sleep 600 > /dev/null 2>&1 &
echo "started $PPID $$ $plain $daemon $!"
exec "$@"
`
const STARTED = /started ([\d ]+)\s*$/m

function idsIn([, ids]) {
  const [parent, ...job] = ids.split(' ').map(Number)
  return { parent, job }
}

describe('a command under a lock', () => {
  const path = workspace()
  let peer
  before(async () => {
    peer = await createPeer()
    writeFileSync(path('job.sh'), STUBBORN)
  })
  after(() => peer.close())

  const lockArgs = (name, ttl, ...last) => [
    'lock',
    name,
    '--ttl',
    ttl,
    '--',
    'sh',
    path('job.sh'),
    ...last
  ]

  async function start(name, ttl, last = ['sleep', '600']) {
    const holder = launch(lockArgs(name, ttl, ...last), { invite: peer.invite, detached: true })
    return { holder, ...idsIn(await holder.said(STARTED)) }
  }

  /** `script` gives it a terminal, which hangs up when `script` is killed. */
  async function startInTerminal(name, ttl, last = ['sleep', '600']) {
    const words = [process.execPath, MAIN, ...lockArgs(name, ttl, ...last)]
    const line = `exec ${words.map(word => `'${word}'`).join(' ')}`
    const env = { ...process.env, RANGEMESH_INVITE: peer.invite }
    const terminal = spawn('script', ['-qec', line, '/dev/null'], { env })
    const [said] = await once(createInterface({ input: terminal.stdout }), 'line')
    return { terminal, ...idsIn(STARTED.exec(said)) }
  }

  async function assertGoneForNextHolder(name, job) {
    const lock = await peer.lock(name)
    const left = fromPs().filter(({ pid }) => job.includes(pid))
    for (const { pid } of left) process.kill(pid, 'SIGKILL')
    await lock.release()
    assert.equal(left.length, 0)
  }

  it('ends first when rangemesh is killed with its process group', async () => {
    const { parent, job } = await start('killed', '5s')
    assert.equal(fromPs().filter(({ pid }) => job.includes(pid)).length, 4)
    process.kill(-parent, 'SIGKILL')
    await assertGoneForNextHolder('killed', job)
  })

  it('ends first when rangemesh is killed in a terminal', async () => {
    const { parent, job } = await startInTerminal('killed there', '5s')
    process.kill(parent, 'SIGKILL')
    await assertGoneForNextHolder('killed there', job)
  })

  it('ends first when its terminal hangs up', async () => {
    const { terminal, job } = await startInTerminal('hung up', '5s')
    terminal.kill('SIGKILL')
    await assertGoneForNextHolder('hung up', job)
  })

  it('ends first when rangemesh is stopped, which then says that the lock is lost', async () => {
    const { holder, job } = await start('stopped', '5s')
    holder.child.kill('SIGSTOP')
    await assertGoneForNextHolder('stopped', job).finally(() => holder.child.kill('SIGCONT'))
    const { status, stderr } = await holder.ended
    assert.match(`${status} ${stderr}`, /^3 .*The lock is lost/s)
  })

  it('ends when its lock is lost', async () => {
    const { holder, job } = await start('lost', '5s')
    await peer.space('rangemesh/locks', ofLayer({})).clear()
    const { status, stderr } = await holder.ended
    assert.match(`${status} ${stderr}`, /^3 .*The lock is lost/s)
    await assertGoneForNextHolder('lost', job)
  })

  it('leaves nothing running, and no timer overflows with a ttl of years', async () => {
    const { holder, job } = await start('long', '4000d', ['true'])
    await assertGoneForNextHolder('long', job)
    const { status, stderr } = await holder.ended
    assert.equal(
      `${status} ${stderr}`,
      '0 Processes that the command left running were ended: 3.\n'
    )
  })

  it('has time to clean up after a hang-up, and the lock is then released', async () => {
    const script = 'trap "sleep 0.2; echo cleaned; exit 5" TERM; echo running; sleep 600 & wait'
    const holder = launch(['lock', 'tidy', '--ttl', '400d', '--', 'sh', '-c', script], {
      invite: peer.invite
    })
    await holder.said(/running/)
    assert.deepEqual(await holder.stop('SIGHUP'), {
      status: 5,
      stdout: 'running\ncleaned\n',
      stderr: ''
    })
    await (await peer.lock('tidy')).release()
  })

  it('has its lock released although it had to be killed', async () => {
    const { holder, job } = await start('stubborn', '400d')
    assert.equal((await holder.stop('SIGTERM')).status, 137)
    await assertGoneForNextHolder('stubborn', job)
  })

  it('can ask on its terminal', async () => {
    const ask = ['sh', '-c', 'read status < /dev/tty; exit $status']
    const { terminal } = await startInTerminal('asking', '10s', ask)
    terminal.stdin.write('7\n')
    assert.deepEqual(await once(terminal, 'exit'), [7, null])
  })
})
