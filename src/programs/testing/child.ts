// The program that each peer of a cluster runs.
import type { PeerId } from '@libp2p/interface'
import { RangemeshError, messageOf } from '../../errors.js'
import { PEER_RULES, checkPeerOptions } from '../../node/options.js'
import { tuneOwnProcess } from '../../node/own-process.js'
import { PeerRunner, type Started } from '../../node/peer-runner.js'
import { degrade, slowDownDisk } from './degrade.js'
import type { Answer, Order, Report } from './orders.js'

let blocked = new Set<string>()
let started: Started | undefined
let pendingOrders = 0
let closed = false

function report(report: Report): Promise<void> {
  return new Promise(resolve =>
    process.send?.(report, undefined, undefined, () => {
      resolve()
    })
  )
}

async function open(order: Order & { type: 'open' }): Promise<Started> {
  const log = (line: string): void => {
    void report({ type: 'log', line })
  }
  const deny = (peerId: PeerId): boolean => blocked.has(peerId.toString())
  const gater = {
    denyDialPeer: deny,
    denyInboundEncryptedConnection: deny,
    denyOutboundEncryptedConnection: deny,
    denyInboundUpgradedConnection: deny,
    denyOutboundUpgradedConnection: deny
  }
  const opened = await new PeerRunner(
    checkPeerOptions({ ...order.options, log }, 'A peer of a cluster', PEER_RULES),
    { gater, onStore: slowDownDisk }
  ).start()
  void opened.peer.closed
    .catch((error: unknown) => {
      log(`Stopped: ${messageOf(error)}`)
      process.exitCode = 3
    })
    .then(() => {
      closed = true
      exitIfDone()
    })
  return opened
}

async function execute(order: Order): Promise<Answer> {
  if ('blocked' in order) blocked = new Set(order.blocked)
  if (order.type === 'open') started = await open(order)
  if (started === undefined) {
    throw new RangemeshError('CLOSED', 'This peer has not opened yet. Await its start first.')
  }
  const { peer, host } = started
  const answer = { id: peer.id, name: peer.name, invite: peer.invite }
  for (const connection of host.connectionManager.getConnections()) {
    if (blocked.has(connection.remotePeer.toString())) connection.abort(new Error('Partitioned'))
  }
  if (order.type === 'degrade') degrade(order.degradation)
  // A disk that hangs would keep the peer from ever closing.
  if (order.type === 'close') degrade({})
  if (order.type === 'leave') await peer.leave()
  if (order.type === 'close') await peer.close()
  return answer
}

function exitIfDone(): void {
  if (closed && pendingOrders === 0) {
    void report({ type: 'log', line: 'Closed.' }).then(() => process.exit())
  }
}

tuneOwnProcess()
process.on('message', ({ number, order }: { number: number; order: Order }) => {
  pendingOrders++
  void execute(order)
    .then(
      answer => report({ type: 'answer', number, answer }),
      (error: unknown) =>
        report({
          type: 'error',
          number,
          code: error instanceof RangemeshError ? error.code : undefined,
          message: messageOf(error)
        })
    )
    .then(() => {
      pendingOrders--
      exitIfDone()
    })
})

// The parent has died, however that came about.
process.on('disconnect', () => process.exit())
if (!process.connected) process.exit()
// Ctrl-C reaches the whole process group, and what follows is the parent's decision.
process.on('SIGINT', () => {})
