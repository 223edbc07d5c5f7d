import type { Issuer } from '../core/client/invites.js'
import type { Keyring } from '../core/runtime/keyring.js'
import type { Layout } from '../model/layout/layout.js'
import { formatInvite, type Invite, newCredentials, type Seed } from '../platform/net/invite.js'
import { bytesOfSecret, passFor, textOfSecret } from '../platform/net/auth/secrets.js'

/** Those of `seeds` that are still up come first: they are known to work for someone. */
function seedsIn({ members }: Layout, seeds: readonly Seed[]): Seed[] {
  const up = members.filter(({ health }) => health === 'up')
  const known = seeds.filter(seed => up.some(({ peerId }) => peerId === seed.peerId))
  const others = up.filter(({ peerId }) => !known.some(seed => seed.peerId === peerId))
  return [...known, ...others]
}

/** `own` is the full invite of the peer or client that makes the others. */
export function issuerOf(keyring: Keyring, own: () => Invite): Issuer {
  return {
    keyring,
    newSecret: () => textOfSecret(newCredentials().secret),
    async invite(secret, layout, grant) {
      const { meshId, lan, seeds } = own()
      const common = { meshId, lan, seeds: seedsIn(layout, seeds) }
      if (grant === undefined) return formatInvite({ ...common, secret: bytesOfSecret(secret) })
      return formatInvite({ ...common, pass: await passFor(secret, grant) })
    }
  }
}
