// Four machines on one switch, as network namespaces, driven through the command line.
import assert from 'node:assert/strict'
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { parseInvite } from '../../dist/platform/net/invite.js'
import { numbered, scope, until } from '../support/edge.js'
import { cli, ip, machines, namespace, nft, within } from '../support/namespaces.js'

const MACHINES = [0, 1, 2, 3]

describe('a mesh on a LAN', function () {
  this.timeout(120_000)
  const { dir, defer } = scope(after)
  const peers = []
  const log = []
  const { add, addSwitch, plug, start } = machines(defer, log)
  let root, firstInvite
  let expected = []

  const dirOf = machine => join(root, `peer-${machine}`)

  function assignAddresses(subnet) {
    for (const machine of MACHINES) {
      ip(`-n ${namespace(machine)} address flush dev eth0`)
      ip(`-n ${namespace(machine)} address add 10.77.${subnet}.${machine + 1}/24 dev eth0`)
      ip(`-n ${namespace(machine)} route replace 224.0.0.0/4 dev eth0`)
    }
  }

  /**
   * Drops the packets that `match` describes, both ways. Returns the function that lets them
   * through again.
   */
  function block(machine, match = '') {
    const chain = (hook, device) =>
      `chain ${hook} { type filter hook ${hook} priority 0; ${device} "eth0" ${match} drop; }`
    nft(
      machine,
      `table inet cut {\n${chain('input', 'iifname')}\n${chain('output', 'oifname')}\n}\n`
    )
    return () => execFileSync('ip', within(machine, 'nft', 'delete', 'table', 'inet', 'cut'))
  }

  async function write(machine, prefix) {
    const entries = numbered(1000, prefix)
    const file = join(root, `${prefix}.jsonl`)
    writeFileSync(file, entries.map(entry => JSON.stringify(entry)).join('\n'))
    await cli(machine, 'import', file, '--key', 'key', '--value', 'value', '--dir', dirOf(machine))
    expected = [...expected, ...entries].sort((a, b) => (a.key < b.key ? -1 : 1))
  }

  const status = async (machine, ...args) =>
    JSON.parse(await cli(machine, 'status', '--json', ...args))

  async function assertWhole(machine, ...flags) {
    await until(async () =>
      (await status(machine, '--wait', ...flags)).peers.every(({ state }) => state === 'up')
    )
    const { peers } = await status(machine, ...flags)
    assert.deepEqual(
      peers.map(({ name }) => name).sort(),
      MACHINES.map(machine => `machine-${machine}`)
    )
    assert.deepEqual(
      (await cli(machine, 'scan', '--json', ...flags)).split('\n').map(line => JSON.parse(line)),
      expected
    )
    return peers
  }

  before(async function () {
    addSwitch(this)
    root = dir()
    MACHINES.forEach(plug)
    assignAddresses(1)
    peers[0] = await start(0, '--dir', dirOf(0), '--create', '--lan', '--name', 'machine-0')
    firstInvite = await cli(0, 'invite', '--dir', dirOf(0))
    await Promise.all(
      MACHINES.slice(1).map(async machine => {
        peers[machine] = await start(
          machine,
          '--dir',
          dirOf(machine),
          '--join',
          firstInvite,
          '--name',
          `machine-${machine}`
        )
      })
    )
    await write(0, 'first')
  })

  afterEach(function () {
    if (this.currentTest.state === 'failed') console.log(log.join('\n'))
  })

  async function restartAll(between) {
    await Promise.all(peers.map((stop, machine) => stop(machine % 2 === 0 ? 'SIGTERM' : 'SIGKILL')))
    between()
    await Promise.all(
      MACHINES.map(async machine => {
        peers[machine] = await start(machine, '--dir', dirOf(machine))
      })
    )
  }

  it('spreads the keys over four machines', async () => {
    const peers = await assertWhole(3, '--dir', dirOf(3))
    assert.ok(
      peers.every(({ keys, addresses }) => keys > 0 && addresses[0].startsWith('/ip4/10.77.1.'))
    )
  })

  it('finds its members by remembered addresses where multicast is blocked', async () => {
    let unblock
    await restartAll(() => {
      unblock = MACHINES.map(machine => block(machine, 'udp dport 5353'))
    })
    await write(1, 'remembered')
    for (const undo of unblock) undo()
  })

  it('finds its members, and honours its first invite, after every address has changed', async () => {
    await restartAll(() => assignAddresses(2))
    await write(2, 'moved')
    await until(async () =>
      (await status(2, '--join', firstInvite)).peers.every(({ addresses }) =>
        addresses[0].startsWith('/ip4/10.77.2.')
      )
    )
    await assertWhole(2, '--join', firstInvite)
  })

  it('stays apart from a second mesh on the same switch, and announces nothing secret', async () => {
    const listen =
      'const s = dgram.createSocket({ type: "udp4", reuseAddr: true }).on("message", m => process.stdout.write(m)).bind(5353, () => s.addMembership("224.0.0.251"))'
    const listener = spawn('ip', within(3, process.execPath, '-e', listen))
    defer(() => listener.kill())
    let heard = ''
    listener.stdout.on('data', bytes => {
      heard += bytes.toString('latin1')
    })

    const other = join(root, 'other')
    const stops = [await start(1, '--dir', other, '--create', '--lan', '--name', 'other-1')]
    const invite = await cli(1, 'invite', '--dir', other)
    stops.push(await start(2, '--dir', `${other}-2`, '--join', invite, '--name', 'other-2'))
    await cli(0, 'put', 'only', 'here', '--join', invite)
    assert.deepEqual((await status(3, '--join', invite)).peers.map(({ name }) => name).sort(), [
      'other-1',
      'other-2'
    ])
    assert.equal(await cli(3, 'count', '--join', invite), '1')
    await assertWhole(1, '--dir', dirOf(1))
    await Promise.all(stops.map(stop => stop('SIGTERM')))

    for (const { seeds, secret, meshId } of [firstInvite, invite].map(parseInvite)) {
      await until(() => heard.includes(seeds[0].peerId))
      for (const encoding of ['latin1', 'hex', 'base64url'])
        assert.ok(
          ![secret, meshId].some(bytes => heard.includes(bytes.toString(encoding).slice(0, 10)))
        )
    }
  })

  it('says in its log that mDNS does not work, if another program keeps its port', async () => {
    add('alone')
    const hold = 'dgram.createSocket("udp4").bind(5353, () => console.log("bound"))'
    const holder = spawn('ip', within('alone', process.execPath, '-e', hold))
    defer(() => holder.kill())
    await once(holder.stdout, 'data')
    await start('alone', '--dir', join(root, 'alone'), '--create', '--lan')
    await until(() => log.some(line => /^alone: .*mDNS failed.*EADDRINUSE/.test(line)))
  })

  it('says that there is no route for multicast, in its log and to a client that finds nobody', async () => {
    const NO_ROUTE = /mDNS failed.*no route for multicast.*224\.0\.0\.0\/4/
    plug('bare')
    ip(`-n ${namespace('bare')} address add 10.78.0.1/24 dev eth0`)
    const stop = await start('bare', '--dir', join(root, 'bare'), '--create', '--lan')
    await until(() => log.some(line => line.startsWith('bare: ') && NO_ROUTE.test(line)))
    await stop('SIGTERM')
    const get = ['get', 'k', '--dir', join(root, 'bare'), '--timeout', '1s']
    await assert.rejects(cli('bare', ...get), NO_ROUTE)
    assert.ok(!log.some(line => line.startsWith('3: ') && NO_ROUTE.test(line)))
  })

  it('remembers --lan and --capacity until they are given again', async () => {
    plug('forgetful')
    ip(`-n ${namespace('forgetful')} address add 10.79.0.1/24 dev eth0`)
    const where = ['--dir', join(root, 'forgetful')]
    async function after(...flags) {
      const stop = await start('forgetful', ...where, ...flags)
      const [{ addresses, capacity }] = (await status('forgetful', ...where)).peers
      await stop('SIGTERM')
      return [addresses[0].split('/')[2], capacity === 5e6]
    }
    await after('--create', '--lan', '--capacity', '5MB')
    assert.deepEqual(await after(), ['10.79.0.1', true])
    assert.deepEqual(await after('--no-lan', '--capacity', 'disk'), ['127.0.0.1', false])
  })

  it('loses nothing when a machine is cut off and comes back', async () => {
    const heal = block(0)
    await write(1, 'cut')
    await until(
      async () =>
        (await status(1, '--dir', dirOf(1))).peers.find(({ name }) => name === 'machine-0')
          .state === 'down'
    )
    await assert.rejects(
      cli(0, 'get', expected[0].key, '--dir', dirOf(0), '--timeout', '1s'),
      /UNAVAILABLE/
    )
    heal()
    await write(3, 'healed')
    await assertWhole(0, '--dir', dirOf(0))
  })
})
