import type { CallOptions, Mesh } from '../api.js'
import { Client } from '../client/client.js'
import { createHandle } from '../client/handle.js'
import { setChannels } from '../net/channel.js'
import { parseInvite } from '../net/invite.js'
import { Libp2pNetwork } from '../net/libp2p-network.js'
import { startOwnNode } from '../net/own-node.js'
import { checkCallOptions } from './options.js'
import { createClock, random } from './real-world.js'
import { Teardown } from './teardown.js'

/** A handle on the mesh that holds no data. Resolves once a member has answered. */
export async function connect (invite: string, options: CallOptions = {}): Promise<Mesh> {
  const parsed = parseInvite(invite)
  checkCallOptions(options, 'connect()')
  const teardown = new Teardown()
  return teardown.guard(async () => {
    const clock = createClock()
    teardown.add(clock.release)
    const node = await startOwnNode()
    teardown.add(node.stop)
    const network = new Libp2pNetwork(node.host, parsed, '')
    teardown.add(() => network.close())
    await network.discover()
    await network.prove(options)
    const client = new Client({ clock, random, network })
    teardown.add(() => client.close())
    await client.connect(options)
    const handle = createHandle(client, () => teardown.run())
    setChannels(handle, network.channels)
    return handle
  })
}
