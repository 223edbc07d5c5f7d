import type { CallOptions, ConnectOptions, Mesh } from '../api.js'
import { Client } from '../core/client/client.js'
import { createHandle } from '../core/client/handle.js'
import { fromThisMachine } from '../platform/net/addresses.js'
import type { Host } from '../platform/net/host/host.js'
import { type Invite, type LimitedInvite, type Seed, parseInvite } from '../platform/net/invite.js'
import { Libp2pNetwork } from '../platform/net/libp2p-network.js'
import { startOwnNode } from '../platform/net/host/own-node.js'
import { issuerOf } from './issuer.js'
import { checkCallOptions, checkOptions, CONNECT_RULES } from './options.js'
import { createClock, random } from './real-world.js'
import { Teardown } from './teardown.js'

/** A handle on the mesh that holds no data. Unless `lazy`, resolves once a member has answered. */
export async function connect(invite: string, options: ConnectOptions = {}): Promise<Mesh> {
  const parsed = parseInvite(invite)
  checkOptions(options, 'connect()', CONNECT_RULES)
  return openClient(parsed, options)
}

/**
 * The same, on the machine of the peer whose invite it is. That peer is also dialled where it
 * listens, since a machine behind NAT often cannot reach the address that it announces.
 */
export async function connectBeside(
  peer: { invite: string; listen: readonly string[] },
  options: CallOptions
): Promise<Mesh> {
  const invite = parseInvite(peer.invite)
  checkCallOptions(options, 'connect()')
  const addresses = peer.listen.map(fromThisMachine)
  const nearby = invite.seeds.slice(0, 1).map(({ peerId }) => ({ peerId, addresses }))
  return openClient(invite, options, { nearby })
}

interface Surroundings {
  /** An application's own node. Without it, the client starts one. */
  host?: Host
  /** Dialled beside the invite's seeds, but left out of the invites that this client makes. */
  nearby?: readonly Seed[]
}

export function openClient(
  invite: Invite | LimitedInvite,
  { lazy = false, ...options }: ConnectOptions,
  { host, nearby = [] }: Surroundings = {}
): Promise<Mesh> {
  const teardown = new Teardown()
  return teardown.guard(async () => {
    const clock = createClock()
    teardown.add(clock.release)
    if (host === undefined) {
      const node = await startOwnNode()
      teardown.add(node.stop)
      host = node.host
    }
    const network = new Libp2pNetwork(host, { ...invite, seeds: [...invite.seeds, ...nearby] }, '')
    teardown.add(() => network.close())
    await network.discover()
    if (!lazy) await network.prove(options)
    const client = new Client({ clock, random, network, meshId: String(invite.meshId) })
    teardown.add(() => client.close())
    const { presence } = client.router
    options.signal?.throwIfAborted()
    if (lazy) presence.keep()
    else await client.connect(options)
    // A page is told when its machine has a network again.
    const urge = (): void => presence.urge()
    globalThis.addEventListener?.('online', urge)
    teardown.add(() => globalThis.removeEventListener?.('online', urge))
    const issuer = 'pass' in invite ? undefined : issuerOf(network.keyring, () => invite)
    return createHandle(client, () => teardown.run(), network.channels, issuer)
  })
}
