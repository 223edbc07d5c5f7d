// What can be told from a multiaddr's text.

const HOST_AND_PORT = String.raw`^/(ip4|ip6|dns[46]?)/[^/]+/tcp/\d+`
const TCP = new RegExp(`${HOST_AND_PORT}$`)
const WEBSOCKET = new RegExp(`${HOST_AND_PORT}/(ws|wss|tls(/sni/[^/]+)?/ws)(/http-path/[^/]+)?$`)
const PRIVATE =
  /^\/(ip4\/(10|192\.168|169\.254|172\.(1[6-9]|2\d|3[01])|100\.(6[4-9]|[7-9]\d|1[01]\d|12[0-7]))\.|ip6\/f[cde]\w\w:)/

export function isTcp(address: string): boolean {
  return TCP.test(address)
}

export function isWebSocket(address: string): boolean {
  return WEBSOCKET.test(address)
}

export function isEncryptedWebSocket(address: string): boolean {
  return isWebSocket(address) && /\/tcp\/\d+\/(wss|tls)/.test(address)
}

export function isLoopback(address: string): boolean {
  return /^\/(ip4\/127\.|ip6\/::1\/)/.test(address)
}

/** Through a relay of libp2p's own kind. */
export function isCircuit(address: string): boolean {
  return address.includes('/p2p-circuit')
}

/** Lower for an address that more can dial: 0 if public, 1 if private, 2 if loopback, or else 3. */
export function narrownessOf(address: string): number {
  if (isCircuit(address)) return 3
  if (isLoopback(address) || /^\/dns[46]?\/localhost\//.test(address)) return 2
  return PRIVATE.test(address) ? 1 : 0
}

/** The same for addresses that are probably on one network. */
export function siteOf(address: string): string {
  const [, kind, host = ''] = address.split('/')
  if (kind === 'ip4') return host.split('.').slice(0, 3).join('.')
  return kind === 'ip6' ? host.split(':').slice(0, 4).join(':') : host
}

/** Where this machine can dial what listens on `address`. */
export function fromThisMachine(address: string): string {
  return address.replace('/ip4/0.0.0.0/', '/ip4/127.0.0.1/').replace('/ip6/::/', '/ip6/::1/')
}

/** A peer's loopback address means something else on another machine, unless it has no other. */
export function fromAnotherMachine(addresses: readonly string[]): readonly string[] {
  const routable = addresses.filter(address => !isLoopback(address))
  return routable.length > 0 ? routable : addresses
}

export function withoutPeerId(address: string): string {
  return address.replace(/\/p2p\/\w+$/, '')
}

export function portOf(address: string): string | undefined {
  return /\/tcp\/(\d+)/.exec(address)?.[1]
}

export function withPort(address: string, port: string): string {
  return address.replace(/\/tcp\/\d+/, `/tcp/${port}`)
}

/**
 * The first `count`, but for the first of each kind, which always stays: a page can use only a
 * WebSocket, and one on https only an encrypted one.
 */
export function someOf(addresses: readonly string[], count: number): string[] {
  const firsts = [isTcp, isEncryptedWebSocket, isWebSocket].flatMap(
    isOfKind => addresses.find(isOfKind) ?? []
  )
  const kept = [...new Set([...firsts, ...addresses])].slice(0, count)
  return addresses.filter(address => kept.includes(address))
}
