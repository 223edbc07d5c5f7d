// The flags of `start` and `local` that open the HTTP door.
import { type Command, InvalidArgumentError } from 'commander'
import { invalid } from '../../errors.js'
import type { DoorOptions } from '../http/door.js'
import { repeated } from './flags.js'

const MAX_PORT = 65535

export interface HttpFlags {
  http?: { host: string; port: number }
  httpCert?: string
  httpKey?: string
  httpOrigin?: string[]
  httpBehindProxy?: boolean
}

function hostAndPort(text: string): HttpFlags['http'] {
  const [, ip6, name, port] = /^(?:(?:\[(.+)\]|([^:]+)):)?(\d+)$/.exec(text) ?? []
  if (Number(port) <= MAX_PORT) return { host: ip6 ?? name ?? '127.0.0.1', port: Number(port) }
  throw new InvalidArgumentError('Give a port or HOST:PORT, such as 8080, 0.0.0.0:443 or [::1]:80.')
}

function origins(text: string, earlier?: string[]): string[] {
  if (text === '*') return repeated(text, earlier)
  const url = URL.canParse(text) ? new URL(text) : undefined
  if (url !== undefined && url.href === `${url.origin}/`) return repeated(url.origin, earlier)
  throw new InvalidArgumentError(
    'Give an origin without a path, such as https://example.com, or *.'
  )
}

export function addHttpFlags(command: Command): Command {
  return command
    .option(
      '--http <[host:]port>',
      'serve keys over HTTP, by default on loopback; 0 takes a free port',
      hostAndPort
    )
    .option('--http-cert <file>', 'serve HTTPS with this certificate chain, in PEM')
    .option('--http-key <file>', 'the private key of that certificate, in PEM')
    .option('--http-behind-proxy', 'take plain HTTP from other machines: a proxy has ended TLS')
    .option('--http-origin <origin>', 'let pages from there call it; may be repeated', origins)
}

/** Undefined if the flags ask for no door. */
export function doorOptionsOf(flags: HttpFlags, dir: string): DoorOptions | undefined {
  const { http, httpCert: cert, httpKey: key, httpOrigin, httpBehindProxy } = flags
  if (http === undefined) {
    if ((cert ?? key ?? httpOrigin ?? httpBehindProxy) === undefined) return undefined
    throw invalid('The flags that start with --http- need --http PORT.')
  }
  if ((cert === undefined) !== (key === undefined)) {
    throw invalid('Give both --http-cert and --http-key, or neither.')
  }
  const tls = cert === undefined || key === undefined ? undefined : { cert, key }
  return { dir, ...http, tls, isBehindProxy: httpBehindProxy === true, origins: httpOrigin ?? [] }
}
