import { RangemeshError } from '../errors.js'
import type { Contact } from '../model/layout/layout.js'
import {
  type Invite,
  type Seed,
  meshName,
  newCredentials,
  parseInvite
} from '../platform/net/invite.js'
import type { Profile } from '../platform/store/directory.js'
import { corrupt } from '../platform/store/failures.js'
import { sameBytes } from '../platform/system.js'
import type { CheckedOptions } from './options.js'

/**
 * The mesh that a starting peer belongs to, will join, or will found. `joined` says whether its
 * store holds a layout.
 */
export function chooseMesh(
  { dir = '', join, lan }: CheckedOptions,
  profile: Profile,
  joined: boolean
): Invite {
  if (!joined) {
    // Founding a new, empty mesh here would look to its users as if all their data had been
    // deleted.
    if (profile.member) throw corrupt(dir, 'it belongs to a mesh, but its store is empty')
    return { ...(join ?? { ...newCredentials(), seeds: [] }), lan: lan ?? join?.lan ?? false }
  }
  if (profile.invite === '') throw corrupt(dir, 'its store holds data, but it names no mesh')
  const own = parseInvite(profile.invite)
  if (join !== undefined && !sameBytes(join.meshId, own.meshId)) {
    throw new RangemeshError(
      'WRONG_MESH',
      `${dir} belongs to mesh ${meshName(own)}, but this invite is for mesh ${meshName(join)}. Use another directory, or leave out the invite.`
    )
  }
  if (join !== undefined && !sameBytes(join.secret, own.secret)) {
    throw new RangemeshError(
      'UNAUTHORIZED',
      `The secret in this invite is not that of the mesh that ${dir} belongs to. Leave out the invite: a member needs none.`
    )
  }
  return {
    ...own,
    lan: lan ?? (own.lan || join?.lan === true),
    seeds: [...own.seeds, ...(join?.seeds ?? [])]
  }
}

export interface Issuer extends Seed {
  /** The libp2p ids of members elsewhere that it has reached. */
  hubs: readonly string[]
}

/**
 * This peer; then its hubs, for those who cannot dial it; then the members that follow it by id: an
 * order that rebalancing does not change, and that differs for each peer.
 */
export function seedsFor(self: Issuer, contacts: readonly Contact[]): Seed[] {
  const others = contacts
    .filter(({ peerId }) => peerId !== self.peerId)
    .sort((a, b) => (a.peerId < b.peerId ? -1 : 1))
  const inOrder = new Set([
    ...self.hubs.flatMap(hub => others.filter(({ peerId }) => peerId === hub)),
    ...others.filter(({ peerId }) => peerId > self.peerId),
    ...others
  ])
  return [self, ...inOrder]
}
