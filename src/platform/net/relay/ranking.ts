// Callers and members rank possible relays alike, which is how they meet at the same ones.
import type { Contact } from '../../../model/layout/layout.js'
import { narrownessOf, siteOf } from '../addresses.js'
import { MAX_RELAYS_PER_SITE } from '../limits.js'

export interface Candidate {
  id: string
  peerId: string
  narrowness: number
  site: string
}

export function candidateOf({ id, peerId, addresses }: Contact): Candidate {
  const widest = addresses.toSorted((a, b) => narrownessOf(a) - narrownessOf(b)).at(0)
  if (widest === undefined) return { id, peerId, narrowness: Infinity, site: '' }
  return { id, peerId, narrowness: narrownessOf(widest), site: siteOf(widest) }
}

/** Those whom most can dial come first. */
export function ranked(contacts: readonly Contact[]): Candidate[] {
  return contacts.map(candidateOf).sort((a, b) => {
    if (a.narrowness !== b.narrowness) return a.narrowness - b.narrowness
    return a.id < b.id ? -1 : 1
  })
}

/** Whether `chosen` has enough of the candidate's neighbours already. */
export function isSiteFull(chosen: readonly Candidate[], { site }: Candidate): boolean {
  return chosen.filter(other => other.site === site).length >= MAX_RELAYS_PER_SITE
}
