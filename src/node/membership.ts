import { RangemeshError } from '../errors.js'
import { accessOf } from '../model/layout/access.js'
import type { Contact, Layout } from '../model/layout/layout.js'
import {
  type Invite,
  type Seed,
  meshName,
  newCredentials,
  parseFullInvite
} from '../platform/net/invite.js'
import { idOfSecret, textOfSecret } from '../platform/net/auth/secrets.js'
import type { Profile } from '../platform/store/directory.js'
import { corrupt } from '../platform/store/failures.js'
import { sameBytes } from '../platform/system.js'
import type { CheckedOptions } from './options.js'

/**
 * The mesh that a starting peer belongs to, will join, or will found. `layout` is the one in its
 * store.
 */
export function chooseMesh(
  { dir = '', join, lan }: CheckedOptions,
  profile: Profile,
  layout: Layout | undefined
): Invite {
  if (layout === undefined) {
    // Founding a new, empty mesh here would look to its users as if all their data had been
    // deleted.
    if (profile.member) throw corrupt(dir, 'it belongs to a mesh, but its store is empty')
    return { ...(join ?? { ...newCredentials(), seeds: [] }), lan: lan ?? join?.lan ?? false }
  }
  if (profile.invite === '') throw corrupt(dir, 'its store holds data, but it names no mesh')
  const own = parseFullInvite(profile.invite)
  if (join !== undefined && !sameBytes(join.meshId, own.meshId)) {
    throw new RangemeshError(
      'WRONG_MESH',
      `${dir} belongs to mesh ${meshName(own)}, but this invite is for mesh ${meshName(join)}. Use another directory, or leave out the invite.`
    )
  }
  return {
    ...own,
    secret: join !== undefined && isNewSecret(join, profile, layout) ? join.secret : own.secret,
    lan: lan ?? (own.lan || join?.lan === true),
    seeds: [...own.seeds, ...(join?.seeds ?? [])]
  }
}

/**
 * Whether a member is given a secret that it has never had, as after a rotation that it missed.
 * The invite that it first joined with may stay in its start script for good.
 */
export function isNewSecret(invite: Invite, profile: Profile, layout: Layout): boolean {
  const secret = textOfSecret(invite.secret)
  const own = [textOfSecret(parseFullInvite(profile.invite).secret), profile.nextSecret]
  return !own.includes(secret) && !accessOf(layout).retired.includes(idOfSecret(secret))
}

/** The peer whose invite it is. */
export interface OwnSeed extends Seed {
  /** The libp2p ids of members elsewhere that it has reached. */
  hubs: readonly string[]
}

/**
 * This peer; then its hubs, for those who cannot dial it; then the members that follow it by id: an
 * order that rebalancing does not change, and that differs for each peer.
 */
export function seedsFor(self: OwnSeed, contacts: readonly Contact[]): Seed[] {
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
