import assert from 'node:assert/strict'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { AddressBook, seedName } from '../../../dist/platform/net/peer-discovery/address-book.js'
import { MemberSearch } from '../../../dist/platform/net/peer-discovery/member-search.js'

const SEED = seedName('12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA')

/** A search in an application's node, whose peer routing answers only when it is aborted. */
function searchInApp() {
  const lookups = []
  const findPeer = (id, { signal }) =>
    new Promise((resolve, reject) => {
      lookups.push(signal)
      signal.addEventListener('abort', () => reject(signal.reason))
    })
  const host = {
    peerStore: { get: async () => ({ addresses: [] }) },
    peerRouting: { findPeer },
    connectionManager: { getConnections: () => [] },
    addressManager: { getAddresses: () => [] }
  }
  return { search: new MemberSearch(host, { book: new AddressBook() }), lookups }
}

describe('closing a search for members', () => {
  it('aborts the lookups that are under way', async () => {
    const { search, lookups } = searchInApp()
    search.lookFor(SEED)
    await nextTurn()
    search.close()
    assert.deepEqual(
      lookups.map(signal => signal.aborted),
      [true]
    )
  })

  it('starts no lookup for a member that the peer store was still being asked about', async () => {
    const { search, lookups } = searchInApp()
    search.lookFor(SEED)
    search.close()
    await nextTurn()
    assert.deepEqual(lookups, [])
  })
})
