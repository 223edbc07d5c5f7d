import { createSocket } from 'node:dgram'
import { type ComponentLogger, start, stop } from '@libp2p/interface'
import { isError } from '../../../built-ins.js'
import { bytesOf, concat, sha256, textOf, unref } from '../../system.js'
import { fromAnotherMachine } from '../addresses.js'
import type { Host } from '../host/host.js'
import type { Seed } from '../invite.js'
import { importLazily } from '../lazy-import.js'
import { MDNS_INTERVAL_MS } from '../limits.js'

const GROUP = { ip: '224.0.0.251', port: 5353 }

/** Differs for each mesh, and gives away neither its id nor its secret. */
export function serviceTag(meshId: Uint8Array): string {
  const digest = sha256(concat([bytesOf('rangemesh mdns', 'utf8'), meshId]))
  return `_rm-${textOf(digest, 'hex').slice(0, 12)}._udp.local`
}

/** The library tells only its logger that it cannot bind or join the group. */
function withErrorsTo(onError: (error: unknown) => void, logger: ComponentLogger): ComponentLogger {
  return {
    forComponent(name) {
      const inner = logger.forComponent(name)
      const error = (format: unknown, ...args: unknown[]): void => {
        inner.error(format, ...args)
        args.forEach(onError)
      }
      return Object.assign((format: unknown, ...args: unknown[]) => inner(format, ...args), inner, {
        error
      })
    }
  }
}

/** The library tells nobody that a send has failed. To connect finds a route, and sends nothing. */
function checkRoute(onError: (error: unknown) => void): void {
  const socket = createSocket('udp4').unref()
  const end = (error?: unknown): void => {
    socket.close()
    onError(error)
  }
  socket.on('error', end).connect(GROUP.port, GROUP.ip, end)
}

/** Gives a function that reports each kind of error once. */
function reporter(report: (line: string) => void): (error: unknown) => void {
  const reported = new Set<unknown>()
  return error => {
    // One without a code is about a stranger's packet, and not about this machine.
    if (!isError(error) || !('code' in error) || reported.has(error.code)) return
    reported.add(error.code)
    const cause =
      error.code === 'ENETUNREACH'
        ? 'this machine has no route for multicast; add a default route, or one for 224.0.0.0/4'
        : error.message
    report(`mDNS failed (${cause}), so members may be found only at the addresses that are known.`)
  }
}

/**
 * Announces the host's addresses by mDNS, if it has any, and reports the others'. Resolves to the
 * function that stops it.
 */
export async function discover(
  host: Host,
  meshId: Uint8Array,
  onSeed: (seed: Seed) => void,
  report: (line: string) => void
): Promise<() => Promise<void>> {
  const { mdns } = await importLazily(() => import('@libp2p/mdns'))
  const onError = reporter(report)
  const discovery = mdns({ ...GROUP, serviceTag: serviceTag(meshId), interval: MDNS_INTERVAL_MS })({
    addressManager: host.addressManager,
    logger: withErrorsTo(onError, host.logger)
  })
  discovery.addEventListener('peer', ({ detail }) => {
    const addresses = fromAnotherMachine(detail.multiaddrs.map(String))
    onSeed({ peerId: detail.id.toString(), addresses })
  })
  await start(discovery)
  const timer = unref(setInterval(() => checkRoute(onError), MDNS_INTERVAL_MS))
  checkRoute(onError)
  return () => {
    clearInterval(timer)
    return stop(discovery)
  }
}
