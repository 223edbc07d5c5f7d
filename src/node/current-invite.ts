import type { Contact } from '../model/layout/layout.js'
import { type Invite, formatInvite } from '../platform/net/invite.js'
import { bytesOfSecret } from '../platform/net/auth/secrets.js'
import type { Profile } from '../platform/store/directory.js'
import type { Home } from '../platform/store/home.js'
import { type OwnSeed, seedsFor } from './membership.js'

/** Keeps a peer's invite current, in memory and in its directory. */
export class CurrentInvite {
  readonly #home: Home
  #mesh: Invite
  #nextSecret: string | undefined
  readonly #self: () => OwnSeed
  readonly #profile: Omit<Profile, 'invite'>
  #contacts: readonly Contact[]
  /** What the directory has, or is being given. Undefined after a write has failed. */
  #saved: Profile | undefined
  #saving = Promise.resolve()

  constructor(home: Home, mesh: Invite, self: () => OwnSeed, profile: Omit<Profile, 'invite'>) {
    this.#home = home
    this.#mesh = mesh
    this.#self = self
    this.#profile = profile
    this.#contacts = mesh.seeds.map(({ peerId, addresses }) => ({
      id: '',
      peerId,
      addresses: [...addresses]
    }))
    this.#saved = home.profile
  }

  get parsed(): Invite {
    return { ...this.#mesh, seeds: seedsFor(this.#self(), this.#contacts) }
  }

  get invite(): string {
    return formatInvite(this.parsed)
  }

  /** A peer that is left without a secret keeps the last, which says what mesh it belongs to. */
  setSecrets([secret, next]: ReadonlyArray<string | undefined>): Promise<void> {
    if (secret !== undefined) this.#mesh = { ...this.#mesh, secret: bytesOfSecret(secret) }
    this.#nextSecret = next
    return this.save()
  }

  setContacts(contacts: readonly Contact[]): Promise<void> {
    this.#contacts = contacts
    return this.save()
  }

  becomeMember(): Promise<void> {
    this.#profile.member = true
    return this.save()
  }

  async save(): Promise<void> {
    const { key, member, listen, announce, capacity, traits } = this.#profile
    const profile = {
      key,
      invite: this.invite,
      nextSecret: this.#nextSecret,
      member,
      listen,
      announce,
      capacity,
      traits
    }
    if (JSON.stringify(profile) !== JSON.stringify(this.#saved)) {
      this.#saved = profile
      this.#saving = this.#home.save(profile).catch((error: unknown) => {
        if (this.#saved === profile) this.#saved = undefined
        throw error
      })
    }
    await this.#saving
  }
}
