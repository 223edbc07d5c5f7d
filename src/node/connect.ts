import type { CallOptions, Mesh } from '../api.js'
import { Client } from '../core/client/client.js'
import { createHandle } from '../core/client/handle.js'
import type { Host } from '../platform/net/host.js'
import { type Invite, type LimitedInvite, parseInvite } from '../platform/net/invite.js'
import { Libp2pNetwork } from '../platform/net/libp2p-network.js'
import { startOwnNode } from '../platform/net/own-node.js'
import { issuerOf } from './issuer.js'
import { checkCallOptions } from './options.js'
import { createClock, random } from './real-world.js'
import { Teardown } from './teardown.js'

/** A handle on the mesh that holds no data. Resolves once a member has answered. */
export async function connect(invite: string, options: CallOptions = {}): Promise<Mesh> {
  const parsed = parseInvite(invite)
  checkCallOptions(options, 'connect()')
  return openClient(parsed, options)
}

/** Without `host`, an application's own node, the client starts one. */
export function openClient(
  invite: Invite | LimitedInvite,
  options: CallOptions,
  host?: Host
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
    const network = new Libp2pNetwork(host, invite, '')
    teardown.add(() => network.close())
    await network.discover()
    await network.prove(options)
    const client = new Client({ clock, random, network })
    teardown.add(() => client.close())
    await client.connect(options)
    const issuer = 'pass' in invite ? undefined : issuerOf(network.keyring, () => invite)
    return createHandle(client, () => teardown.run(), network.channels, issuer)
  })
}
