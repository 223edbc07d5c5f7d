import { type ComponentLogger, start, stop } from '@libp2p/interface'
import { isError } from '../../../built-ins.js'
import { bytesOf, concat, sha256, textOf } from '../../system.js'
import { fromAnotherMachine } from '../addresses.js'
import type { Host } from '../host/host.js'
import type { Seed } from '../invite.js'
import { importLazily } from '../lazy-import.js'
import { MDNS_INTERVAL_MS } from '../limits.js'

/** Differs for each mesh, and gives away neither its id nor its secret. */
export function serviceTag(meshId: Uint8Array): string {
  const digest = sha256(concat([bytesOf('rangemesh mdns', 'utf8'), meshId]))
  return `_rm-${textOf(digest, 'hex').slice(0, 12)}._udp.local`
}

/**
 * The library tells only its logger that it cannot bind or join the group, and nobody that a send
 * has failed.
 */
function reportingErrors(logger: ComponentLogger, report: (line: string) => void): ComponentLogger {
  const reported = new Set<string>()
  const onError = (error: unknown): void => {
    // One without a code is about a stranger's packet, and not about this machine.
    if (!isError(error) || !('code' in error) || reported.has(String(error.code))) return
    reported.add(String(error.code))
    report(
      `mDNS failed (${error.message}), so members may be found only at the addresses that are known.`
    )
  }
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
  const discovery = mdns({ serviceTag: serviceTag(meshId), interval: MDNS_INTERVAL_MS })({
    addressManager: host.addressManager,
    logger: reportingErrors(host.logger, report)
  })
  discovery.addEventListener('peer', ({ detail }) => {
    const addresses = fromAnotherMachine(detail.multiaddrs.map(String))
    onSeed({ peerId: detail.id.toString(), addresses })
  })
  await start(discovery)
  return () => stop(discovery)
}
