// Public machines, and homes behind routers that masquerade, driven through the command line.
import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { numbered, scope, until } from '../support/edge.js'
import { cli, ip, machines, namespace, nft } from '../support/namespaces.js'

const PUBLIC = { one: '203.0.113.1', two: '203.0.113.2' }
const HOMES = ['ann', 'bob', 'client']

/** Ports are drawn at random, and nothing comes in unasked: no hole could be punched in this. */
const ROUTER = `table ip router {
  chain out { type nat hook postrouting priority srcnat; oifname "eth0" masquerade fully-random; }
  chain in { type filter hook input priority 0; iifname "eth0" drop; }
  chain through { type filter hook forward priority 0; iifname "eth0" ct state new drop; }
}
`

describe('a mesh behind NAT', function () {
  this.timeout(120_000)
  const { dir, defer } = scope(after)
  const log = []
  const { add, addSwitch, plug, start } = machines(defer, log)
  const stops = {}
  let root, invite
  let expected = []

  function addPublic(machine, address) {
    plug(machine)
    ip(`-n ${namespace(machine)} address add ${address}/24 dev eth0`)
  }

  function addHome(machine, i) {
    const router = `r${machine}`
    const [outer, inner] = [router, machine].map(name => `-n ${namespace(name)}`)
    addPublic(router, `203.0.113.${100 + i}`)
    add(machine)
    ip(`${outer} link add lan up type veth peer name eth0 netns ${namespace(machine)}`)
    ip(`${outer} address add 192.168.${i}.1/24 dev lan`)
    // Packets for another home's private address vanish, as they do on the internet.
    ip(`${outer} route add default dev eth0`)
    ip(`${inner} link set eth0 up`)
    ip(`${inner} address add 192.168.${i}.2/24 dev eth0`)
    ip(`${inner} route add default via 192.168.${i}.1`)
    ip(`netns exec ${namespace(router)} tee /proc/sys/net/ipv4/ip_forward`, '1')
    nft(router, ROUTER)
  }

  async function run(machine, ...args) {
    stops[machine] = await start(machine, '--dir', join(root, machine), ...args)
  }

  const enter = (machine, ...args) =>
    run(machine, '--name', machine, '--listen', '/ip4/0.0.0.0/tcp/4001', ...args)
  const client = (...args) => cli('client', ...args, '--join', invite, '--timeout', '40s')
  const status = async (...args) => JSON.parse(await client('status', '--json', ...args))

  async function load(count, prefix) {
    const entries = numbered(count, prefix)
    const file = join(root, `${prefix}.jsonl`)
    writeFileSync(file, entries.map(entry => JSON.stringify(entry)).join('\n'))
    await client('import', file, '--key', 'key', '--value', 'value')
    expected = [...expected, ...entries].sort((a, b) => (a.key < b.key ? -1 : 1))
  }

  async function assertWhole() {
    const lines = (await client('scan', '--json')).split('\n')
    assert.deepEqual(
      lines.map(line => JSON.parse(line)),
      expected
    )
  }

  const allUp = () =>
    until(async () => {
      const { peers } = await status('--wait')
      return peers.every(({ state }) => state === 'up') && peers
    })

  before(async function () {
    addSwitch(this)
    root = dir()
    for (const [machine, address] of Object.entries(PUBLIC)) addPublic(machine, address)
    HOMES.forEach(addHome)
    await enter('one', '--create')
    const first = await cli('one', 'invite', '--dir', join(root, 'one'))
    // One listens on its private address. The other keeps the default, which is loopback.
    await Promise.all([enter('ann', '--join', first), run('bob', '--name', 'bob', '--join', first)])
    invite = await cli('ann', 'invite', '--dir', join(root, 'ann'))
  })

  afterEach(function () {
    if (this.currentTest.state === 'failed') console.log(log.join('\n'))
  })

  it('loads, balances and scans 50,000 keys through one public peer', async () => {
    await load(50_000, 'first')
    const peers = await allUp()
    assert.ok(peers.every(({ keys }) => keys > 50_000 / 4))
    assert.deepEqual(Object.fromEntries(peers.map(({ name, relayed }) => [name, relayed])), {
      one: false,
      ann: true,
      bob: true
    })
    await assertWhole()
  })

  it('outlives the loss of a peer behind NAT', async () => {
    await stops.bob('SIGKILL')
    await load(300, 'second')
    await assertWhole()
    await run('bob')
    await allUp()
  })

  it('outlives a restart of the public peer', async () => {
    await stops.one('SIGKILL')
    await run('one')
    await load(300, 'a third')
    await assertWhole()
  })

  it('outlives either of two public peers, killed or unplugged', async () => {
    await enter('two', '--join', invite)
    await allUp()
    invite = await cli('bob', 'invite', '--dir', join(root, 'bob'))
    await stops.one('SIGKILL')
    await load(300, 'fourth')
    await assertWhole()
    await run('one')
    await allUp()
    ip(`-n ${namespace('switch')} link set to-two down`)
    await load(300, 'zenith')
    await assertWhole()
  })
})
