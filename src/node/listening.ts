import { portOf, withPort } from '../platform/net/addresses.js'
import { parseInvite } from '../platform/net/invite.js'
import type { OwnNode } from '../platform/net/host/own-node.js'
import type { Profile } from '../platform/store/directory.js'

/**
 * Listens where the peer is told to, or else where it did before: that is where the others will
 * look for it. Resolves to the addresses to remember.
 */
export async function listen(
  node: OwnNode,
  given: readonly string[] | undefined,
  lan: boolean,
  profile: Profile
): Promise<string[]> {
  const former = profile.member ? profile.listen : []
  const listenOn = (address: string, i: number): Promise<string> => {
    const formerPort = portOf(former.at(i) ?? '')
    if (formerPort === undefined || portOf(address) !== '0') return node.listen(address)
    return node.listen(withPort(address, formerPort)).catch(() => node.listen(address))
  }
  const bound: string[] = []
  if (given !== undefined) {
    for (const [i, address] of given.entries()) bound.push(await listenOn(address, i))
  } else if (former.length > 0 && parseInvite(profile.invite).lan === lan) {
    // The machine may have lost some of those addresses since.
    for (const [i, address] of former.entries()) {
      await listenOn(withPort(address, '0'), i).then(
        kept => bound.push(kept),
        () => {}
      )
    }
  }
  return bound.length > 0
    ? bound
    : [await listenOn(`/ip4/${lan ? '0.0.0.0' : '127.0.0.1'}/tcp/0`, 0)]
}
