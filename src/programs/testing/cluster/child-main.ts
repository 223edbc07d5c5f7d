// The program that each peer and each added client of a cluster runs.
import { Console } from 'node:console'
import { Writable } from 'node:stream'
import type { ConnectionGater, PeerId } from '@libp2p/interface'
import type { Mesh, Peer } from '../../../api.js'
import { invalid, messageOf, RangemeshError } from '../../../errors.js'
import { openClient } from '../../../node/connect.js'
import { PEER_RULES, checkPeerOptions } from '../../../node/options.js'
import { tuneOwnProcess } from '../../../node/own-process.js'
import { PeerRunner } from '../../../node/peer-runner.js'
import type { Host } from '../../../platform/net/host/host.js'
import { startOwnNode } from '../../../platform/net/host/own-node.js'
import { parseInvite } from '../../../platform/net/invite.js'
import { degrade, slowDownDisk } from './degrade.js'
import type { Answer, Order, Report, Role } from './orders.js'
import { packThrown } from './thrown.js'
import { machineMs } from '../timeline.js'

interface Opened {
  handle: Mesh
  host: Host
  peer?: Peer
}

let blocked = new Set<string>()
let app: Record<string, unknown> | undefined
let opened: Opened | undefined
/** The application's calls do not count: one that never ends must not keep the process. */
let pendingOrders = 0
let closed = false

/** It throws at once if `report` cannot be copied. */
function send(report: Report, onSent = (): void => {}): void {
  process.send?.(report, undefined, undefined, onSent)
}

function log(line: string): void {
  send({ type: 'log', at: machineMs(), line })
}

const deny = (peerId: PeerId): boolean => blocked.has(peerId.toString())
const gater: ConnectionGater = {
  denyDialPeer: deny,
  denyInboundEncryptedConnection: deny,
  denyOutboundEncryptedConnection: deny,
  denyInboundUpgradedConnection: deny,
  denyOutboundUpgradedConnection: deny
}

async function loadApp(path: string): Promise<Record<string, unknown>> {
  // What it prints then takes the way of its results, and keeps its place among them.
  const lines = new Writable({
    write(text: Buffer, _, done) {
      log(String(text).trimEnd())
      done()
    }
  })
  Object.assign(console, new Console(lines))
  const { createJiti } = await import('jiti')
  return createJiti(path, { fsCache: false, interopDefault: false }).import(path)
}

async function open(order: Role): Promise<Opened> {
  if (order.role === 'client') {
    const { host } = await startOwnNode({ gater })
    return { host, handle: await openClient(parseInvite(order.invite), order.options, { host }) }
  }
  const { peer, host } = await new PeerRunner(
    checkPeerOptions({ ...order.options, log }, 'A peer of a cluster', PEER_RULES),
    { gater, onStore: slowDownDisk }
  ).start()
  void peer.closed
    .catch((error: unknown) => {
      log(`Stopped: ${messageOf(error)}`)
      process.exitCode = 3
    })
    .then(() => {
      closed = true
      exitIfDone()
    })
  return { handle: peer, host, peer }
}

function call(handle: Mesh, name: string, args: unknown[]): unknown {
  if (app === undefined) {
    throw invalid(
      "call() needs an app: startCluster({ app: new URL('./app.js', import.meta.url) })."
    )
  }
  const run = Object.hasOwn(app, name) ? app[name] : undefined
  if (typeof run === 'function') return (run as (...args: unknown[]) => unknown)(handle, ...args)
  const names = Object.keys(app).filter(name => typeof app?.[name] === 'function')
  throw invalid(
    `The app exports no function ${JSON.stringify(name)}. It has ${names.join(', ') || 'none'}.`
  )
}

async function execute(order: Order): Promise<Answer> {
  if ('blocked' in order) blocked = new Set(order.blocked)
  if (order.type === 'open') {
    // First, so that an app which fails to load leaves no dead member in the mesh.
    if (order.app !== undefined) app = await loadApp(order.app)
    opened = await open(order)
  }
  if (opened === undefined) {
    throw new RangemeshError('CLOSED', 'This process has not opened yet. Await its start first.')
  }
  const { handle, host, peer } = opened
  const answer = { id: host.peerId.toString(), name: peer?.name, invite: peer?.invite }
  if (order.type === 'call')
    return { ...answer, result: await call(handle, order.name, order.args) }
  for (const connection of host.connectionManager.getConnections()) {
    if (deny(connection.remotePeer)) connection.abort(new Error('Partitioned'))
  }
  if (order.type === 'degrade') degrade(order.degradation)
  if (order.type === 'leave') await peer?.leave()
  if (order.type === 'close') {
    // A disk that hangs would keep the peer from ever closing.
    degrade({})
    await handle.close()
    closed ||= peer === undefined
  }
  return answer
}

function exitIfDone(): void {
  if (closed && pendingOrders === 0) {
    send({ type: 'log', at: machineMs(), line: 'Closed.' }, () => process.exit())
  }
}

async function obey({ number, order }: { number: number; order: Order }): Promise<void> {
  const weight = order.type === 'call' ? 0 : 1
  pendingOrders += weight
  try {
    const answer = await execute(order)
    try {
      send({ type: 'answer', number, answer })
    } catch (error) {
      throw invalid(
        `The result of call() cannot leave its process: ${messageOf(error)} Return plain data.`
      )
    }
  } catch (error) {
    send({ type: 'error', number, thrown: packThrown(error) })
  }
  pendingOrders -= weight
  exitIfDone()
}

tuneOwnProcess()
process.on('message', (message: { number: number; order: Order }) => void obey(message))

// The parent has died, however that came about.
process.on('disconnect', () => process.exit())
if (!process.connected) process.exit()
// On Windows Ctrl-C reaches every process of the console. What follows is the parent's decision.
process.on('SIGINT', () => {})
