import type { ConnectOptions, Mesh } from '../api.js'
import { parseInvite } from '../platform/net/invite.js'
import { openClient } from './connect.js'
import { CLIENT_SERVICE_RULES, checkOptions } from './options.js'
import { type RangemeshComponents, meshStandIn, serviceOf } from './stand-in.js'

export interface RangemeshClientInit extends ConnectOptions {
  invite: string
}

/**
 * A client as a service of an application's own libp2p node. It connects when the node starts, and
 * closes when it stops.
 */
export function rangemeshClient(
  init: RangemeshClientInit
): (components: RangemeshComponents) => Mesh {
  checkOptions(init, 'rangemeshClient()', CLIENT_SERVICE_RULES)
  const { signal, timeout, lazy } = init
  const invite = parseInvite(init.invite)
  return host =>
    serviceOf(host, () => openClient(invite, { signal, timeout, lazy }, { host }), meshStandIn)
}
