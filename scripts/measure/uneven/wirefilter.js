// Thin links without `peer.degrade()`: each peer's packets pass through a `wirefilter`.
import { execFile, spawn, spawnSync } from 'node:child_process'
import { existsSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { until } from '../../../test/support/edge.js'
import { cli, ip, machines, namespace, within } from '../../../test/support/namespaces.js'
import { NEWS, THIN } from './thin-links.js'

const CALLER = fileURLToPath(new URL('thin-caller.js', import.meta.url))
const addressOf = machine => `10.77.0.${machine + 1}`

/** Moves a machine's cable from the switch to a filter, and plugs that into the switch. */
async function thinDown(machine, dir, defer) {
  const link = command => ip(`-n ${namespace('switch')} ${command}`)
  const run = (...command) => {
    // Both end once their input does.
    const child = spawn('ip', within('switch', ...command), { stdio: ['pipe', 'ignore', 'ignore'] })
    defer(() => child.kill('SIGKILL'))
  }
  const [bridge, near, far] = ['own', 'near', 'far'].map(name => `${name}-${machine}`)
  link(`link add ${bridge} up type bridge`)
  link(`link set to-${machine} master ${bridge}`)
  for (const [tap, master] of Object.entries({ [near]: bridge, [far]: 'br0' })) {
    link(`tuntap add ${tap} mode tap`)
    link(`link set ${tap} up master ${master}`)
  }
  const socket = join(dir, near)
  run('vde_switch', '--hub', '--tap', near, '--sock', socket)
  await until(() => existsSync(join(socket, 'ctl')))
  const { linkMs, bytesPerSecond } = THIN.link
  run(
    'wirefilter',
    '-v',
    `${socket}:tap://${far}`,
    '-d',
    `LR${linkMs}`,
    '-b',
    `LR${bytesPerSecond}`
  )
}

export async function betweenNamespaces() {
  const hasTools = spawnSync('which', ['ip', 'nft', 'vde_switch', 'wirefilter']).status === 0
  if (!hasTools || process.getuid() !== 0) {
    return 'this needs root, iproute2, nftables, vde-switch and vde-wirefilter'
  }
  const [steps, log] = [[], []]
  const defer = step => steps.unshift(step)
  const { addSwitch, plug, start } = machines(defer, log)
  const dir = mkdtempSync(join(tmpdir(), 'rangemesh-wires-'))
  defer(() => rmSync(dir, { recursive: true }))
  const place = machine => {
    plug(machine)
    ip(`-n ${namespace(machine)} address add ${addressOf(machine)}/24 dev eth0`)
  }
  try {
    addSwitch()
    let invite
    for (let machine = 0; machine < THIN.peers; machine++) {
      place(machine)
      await thinDown(machine, dir, defer)
      const home = ['--dir', join(dir, `peer-${machine}`)]
      const listen = ['--listen', `/ip4/${addressOf(machine)}/tcp/4700`]
      await start(machine, ...home, ...listen, ...(invite ? ['--join', invite] : ['--create']))
      invite ??= await cli(machine, 'invite', ...home)
    }
    place(THIN.peers)
    const calling = within(THIN.peers, process.execPath, CALLER, invite)
    const { stdout } = await promisify(execFile)('ip', calling, { timeout: 300_000 })
    return { ...JSON.parse(stdout), events: log.filter(line => NEWS.test(line)) }
  } finally {
    for (const step of steps) await step()
  }
}
