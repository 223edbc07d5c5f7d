// What can be told from a multiaddr's text.

const HOST_AND_PORT = String.raw`^/(ip4|ip6|dns[46]?)/[^/]+/tcp/\d+`
const TCP = new RegExp(`${HOST_AND_PORT}$`)
const WEBSOCKET = new RegExp(`${HOST_AND_PORT}/(ws|wss|tls(/sni/[^/]+)?/ws)(/http-path/[^/]+)?$`)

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
