// libp2p wants a service before there is a peer or a client, and keeps it when the node is started
// again. So a service only stands in for the handle of the moment.
import type { Startable } from '@libp2p/interface'
import type { Mesh } from '../api.js'
import { disposable } from '../built-ins.js'
import { internalsOf, setInternals } from '../core/client/internals.js'
import { layerHostOf, setLayerHost } from '../core/client/layer-host.js'
import { lendOrigin } from '../core/client/origin.js'
import { RangemeshError } from '../errors.js'
import { checkHost } from '../platform/net/host/check-host.js'
import type { Host } from '../platform/net/host/host.js'

export type RangemeshComponents = Host

export function serviceOf<T extends Mesh>(
  host: Host,
  open: () => Promise<T>,
  standIn: (current: () => T) => T
): T {
  let handle: T | undefined
  const service = standIn(() => {
    if (handle !== undefined) return handle
    throw new RangemeshError(
      'CLOSED',
      'The libp2p node has not started yet. Await node.start() first.'
    )
  })
  const lifecycle: Startable = {
    start() {},
    // Only now does the node listen and dial; and handing over needs its connections, so that
    // comes before it stops.
    async afterStart() {
      checkHost(host)
      handle = await open()
      setInternals(service, internalsOf(handle))
      setLayerHost(service, layerHostOf(handle))
    },
    beforeStop: () => handle?.close(),
    stop() {}
  }
  return Object.assign(service, lifecycle, { [Symbol.toStringTag]: 'rangemesh' })
}

export function meshStandIn(mesh: () => Mesh): Mesh {
  const standIn = disposable<Mesh>('close', {
    get stats() {
      return mesh().stats
    },
    get state() {
      return mesh().state
    },
    addEventListener: (...args) => mesh().addEventListener(...args),
    removeEventListener: (...args) => mesh().removeEventListener(...args),
    get: async (...args) => mesh().get(...args),
    getMany: async (...args) => mesh().getMany(...args),
    put: async (...args: Parameters<Mesh['put']>) => mesh().put(...args),
    compareAndSet: async (...args) => mesh().compareAndSet(...args),
    increment: async (...args) => mesh().increment(...args),
    lock: async (...args) => mesh().lock(...args),
    tryLock: async (...args) => mesh().tryLock(...args),
    ttl: async (...args) => mesh().ttl(...args),
    expire: async (...args) => mesh().expire(...args),
    delete: async (...args) => mesh().delete(...args),
    scan: (...args) => mesh().scan(...args),
    count: async (...args) => mesh().count(...args),
    clear: async (...args) => mesh().clear(...args),
    load: async (...args) => mesh().load(...args),
    batch: async (...args) => mesh().batch(...args),
    transaction: async (...args) => mesh().transaction(...args),
    watch: (async (...args: Parameters<Mesh['watch']>) => mesh().watch(...args)) as Mesh['watch'],
    space: ((...args: Parameters<Mesh['space']>) => mesh().space(...args)) as Mesh['space'],
    snapshot: async (...args) => mesh().snapshot(...args),
    status: async (...args) => mesh().status(...args),
    settled: async (...args) => mesh().settled(...args),
    configure: async (...args) => mesh().configure(...args),
    createInvite: async (...args) => mesh().createInvite(...args),
    updateInvite: async (...args) => mesh().updateInvite(...args),
    invites: async (...args) => mesh().invites(...args),
    revokeInvite: async (...args) => mesh().revokeInvite(...args),
    rotateSecret: async (...args) => mesh().rotateSecret(...args),
    close: async () => mesh().close()
  })
  return lendOrigin(standIn, mesh)
}
