import type { Startable } from '@libp2p/interface'
import type { Peer, PeerOptions } from '../api.js'
import { internalsOf, setInternals } from '../core/client/internals.js'
import { layerHostOf, setLayerHost } from '../core/client/layer-host.js'
import { RangemeshError } from '../errors.js'
import type { Host } from '../platform/net/host.js'
import { SERVICE_RULES, checkPeerOptions } from './options.js'
import { PeerRunner } from './peer-runner.js'

/** The node decides where it listens, so `lan` only turns on mDNS. */
export type RangemeshInit = Omit<PeerOptions, 'listen'>
export type RangemeshComponents = Host

/**
 * A peer as a service of an application's own libp2p node. It opens when the node starts, and
 * closes when it stops.
 */
export function rangemesh(init: RangemeshInit = {}): (components: RangemeshComponents) => Peer {
  const options = checkPeerOptions(init, 'rangemesh()', SERVICE_RULES)
  return host => {
    let peer: Peer | undefined
    const lifecycle: Startable = {
      start() {},
      // Only now does the node listen and dial; and handing over needs its connections, so that
      // comes before it stops.
      async afterStart() {
        peer = (await new PeerRunner(options, { host }).start()).peer
        setInternals(service, internalsOf(peer))
        setLayerHost(service, layerHostOf(peer))
      },
      beforeStop: () => peer?.close(),
      stop() {}
    }
    const service = Object.assign(
      standIn(() => {
        if (peer === undefined) {
          throw new RangemeshError(
            'CLOSED',
            'The libp2p node has not started yet. Await node.start() first.'
          )
        }
        return peer
      }),
      lifecycle,
      { [Symbol.toStringTag]: 'rangemesh' }
    )
    return service
  }
}

/** libp2p wants the service before there is a peer, and keeps it when the node is started again. */
function standIn(peer: () => Peer): Peer {
  const service: Peer = {
    get id() {
      return peer().id
    },
    get name() {
      return peer().name
    },
    get invite() {
      return peer().invite
    },
    get addresses() {
      return peer().addresses
    },
    get closed() {
      return peer().closed
    },
    get stats() {
      return peer().stats
    },
    get: async (...args) => peer().get(...args),
    getMany: async (...args) => peer().getMany(...args),
    put: async (...args) => peer().put(...args),
    delete: async (...args) => peer().delete(...args),
    scan: (...args) => peer().scan(...args),
    count: async (...args) => peer().count(...args),
    clear: async (...args) => peer().clear(...args),
    load: async (...args) => peer().load(...args),
    batch: async (...args) => peer().batch(...args),
    transaction: async (...args) => peer().transaction(...args),
    watch: async (...args) => peer().watch(...args),
    space: (...args) => peer().space(...args),
    snapshot: async (...args) => peer().snapshot(...args),
    status: async (...args) => peer().status(...args),
    settled: async (...args) => peer().settled(...args),
    configure: async (...args) => peer().configure(...args),
    leave: async (...args) => peer().leave(...args),
    close: async () => peer().close()
  }
  return Object.defineProperty(service, 'invite', { enumerable: false })
}
