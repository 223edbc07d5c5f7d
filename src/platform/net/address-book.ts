import type { Contact } from '../../model/layout/layout.js'
import type { Seed } from './invite.js'
import { MAX_ADDRESSES_PER_PEER, MAX_KNOWN_PEERS, MAX_SEEDS } from './limits.js'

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
  readonly #peerIds = new Map<string, string>()
  readonly #addresses = new Map<string, readonly string[]>()
  #seedPeerIds: string[] = []

  /** A contact that another peer passed on may be old, so it does not reorder what is known. */
  learn({ id, peerId, addresses }: Contact): void {
    remember(this.#peerIds, id, peerId)
    const known = this.#addresses.get(peerId) ?? []
    this.#prefer(
      peerId,
      addresses.filter(address => !known.includes(address))
    )
  }

  /** What a member has just said of itself. */
  confirm(contact: Contact): void {
    remember(this.#peerIds, contact.id, contact.peerId)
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

  peerIdOf(name: string): string | undefined {
    return isSeedName(name) ? name.slice(SEED_MARK.length) : this.#peerIds.get(name)
  }

  addressesOf(peerId: string): readonly string[] {
    return this.#addresses.get(peerId) ?? []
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
function remember<V>(map: Map<string, V>, key: string, value: V): void {
  map.delete(key)
  map.set(key, value)
  if (map.size > MAX_KNOWN_PEERS) map.delete(map.keys().next().value as string)
}
