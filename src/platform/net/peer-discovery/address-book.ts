import type { Contact } from '../../../model/layout/layout.js'
import type { Seed } from '../invite.js'
import {
  MAX_ADDRESSES_PER_PEER,
  MAX_KNOWN_PEERS,
  MAX_PEER_IDS_PER_MEMBER,
  MAX_SEEDS
} from '../limits.js'

/** No member id starts with this. */
const SEED_MARK = '@'

export function isSeedName(name: string): boolean {
  return name.startsWith(SEED_MARK)
}

export function seedName(peerId: string): string {
  return SEED_MARK + peerId
}

/**
 * Where members have been said to listen, the likeliest address first. Addresses go by libp2p peer
 * id, as invites and mDNS know no other.
 */
export class AddressBook {
  /** A member inside an application's node may have a new key at each start. */
  readonly #peerIds = new Map<string, readonly string[]>()
  readonly #members = new Map<string, string>()
  readonly #addresses = new Map<string, readonly string[]>()
  #seedPeerIds: string[] = []

  /** A contact that another peer passed on may be old, so it does not reorder what is known. */
  learn({ id, peerId, addresses }: Contact): void {
    if (!this.peerIdsOf(id).includes(peerId)) this.#identify(id, peerId)
    this.addAddresses(peerId, addresses)
  }

  addAddresses(peerId: string, addresses: readonly string[]): void {
    const known = this.#addresses.get(peerId) ?? []
    this.#prefer(
      peerId,
      addresses.filter(address => !known.includes(address))
    )
  }

  /** What a member has just said of itself. */
  confirm(contact: Contact): void {
    this.#identify(contact.id, contact.peerId)
    this.#prefer(contact.peerId, contact.addresses)
    if (this.#seedPeerIds.includes(contact.peerId)) {
      this.#seedPeerIds = [...new Set([contact.peerId, ...this.#seedPeerIds])]
    }
  }

  addSeed({ peerId, addresses }: Seed): void {
    this.#prefer(peerId, addresses)
    if (!this.#seedPeerIds.includes(peerId)) {
      this.#seedPeerIds = [...this.#seedPeerIds.slice(0, MAX_SEEDS - 1), peerId]
    }
  }

  /** Those that have answered come first. */
  seeds(): readonly string[] {
    return this.#seedPeerIds
  }

  /** The likeliest first. */
  peerIdsOf(name: string): readonly string[] {
    return isSeedName(name) ? [name.slice(SEED_MARK.length)] : (this.#peerIds.get(name) ?? [])
  }

  memberAt(peerId: string): string | undefined {
    return this.#members.get(peerId)
  }

  /** All that have been heard of, some of whom may have gone since. */
  contacts(): Contact[] {
    return [...this.#peerIds].map(([id, [peerId]]) => ({
      id,
      peerId,
      addresses: [...this.addressesOf(peerId)]
    }))
  }

  addressesOf(peerId: string): readonly string[] {
    return this.#addresses.get(peerId) ?? []
  }

  #identify(id: string, peerId: string): void {
    const peerIds = [...new Set([peerId, ...this.peerIdsOf(id)])]
    remember(this.#peerIds, id, peerIds.slice(0, MAX_PEER_IDS_PER_MEMBER))
    remember(this.#members, peerId, id)
  }

  #prefer(peerId: string, addresses: readonly string[]): void {
    remember(
      this.#addresses,
      peerId,
      [...new Set([...addresses, ...this.addressesOf(peerId)])].slice(0, MAX_ADDRESSES_PER_PEER)
    )
  }
}

/** Makes room by forgetting what was heard of longest ago. */
export function remember<V>(map: Map<string, V>, key: string, value: V): void {
  map.delete(key)
  map.set(key, value)
  if (map.size > MAX_KNOWN_PEERS) map.delete(map.keys().next().value as string)
}
