// A sample of every type of request, and a caller that sends whatever it is given.
import { pack } from '../../dist/model/keys/packed.js'
import { withPrefix } from '../../dist/model/keys/range.js'
import { diffSince } from '../../dist/model/layout/diff.js'
import { foundingLayout } from '../../dist/model/layout/layout.js'
import { DEFAULT_SETTINGS } from '../../dist/model/layout/settings.js'
import { BLANK_LOAD } from '../../dist/model/access/guest-view.js'
import { parseInvite } from '../../dist/platform/net/invite.js'
import { Libp2pNetwork } from '../../dist/platform/net/libp2p-network.js'
import { startOwnNode } from '../../dist/platform/net/host/own-node.js'

/** `ask` goes to the peer that gave the invite, unless it is told another member's id. */
export async function rawCaller(invite) {
  const node = await startOwnNode()
  const network = new Libp2pNetwork(node.host, parseInvite(invite), '')
  return {
    host: node.host,
    network,
    ask: (request, to = network.seeds()[0]) => network.request(to, request, 30_000),
    close: () => network.close().then(node.stop)
  }
}

const ONE_STRETCH = pack(['\x00finger'])
let count = 0

/**
 * For each type: what a guest `needs` (`read` or `write` on the keys, that on `any` keys, or a
 * `full` invite), and the fields of a request about the space with `prefix`. Those for members
 * are out of date, so that they change nothing even where they are let in.
 */
export function samples(prefix, snapshot = 'none') {
  const anchor = `${prefix}key ${count++}`
  const [keys, values, range] = [pack([anchor]), pack(['value']), withPrefix(prefix)]
  const id = `t${count}`
  const ticket = () => ({ session: 'raw', n: count++, floor: 0 })
  const txn = { id, caller: id, rank: 0, patienceMs: 100 }
  const waitMs = 50
  const reads = [{ low: anchor, high: anchor + '\x00', seq: 0 }]
  const writes = () => ({ ticket: ticket(), keys, values, waitMs })
  const pin = { low: '', version: 1, seq: 0 }
  const pinned = { snapshot, pin, committed: [] }
  const span = { epoch: 0, low: '', version: 0 }
  const member = { id: 'x', peerId: 'x', addresses: [], name: 'first', run: 'x' }
  Object.assign(member, { health: 'up', stage: 'member' })
  const diff = diffSince(foundingLayout(member, DEFAULT_SETTINGS), 0)
  const change = { type: 'trimEdits', floor: 0, holders: [] }
  const ballot = { round: 0, run: '' }
  const size = { keys: 0, bytes: 0 }
  const batch = { seq: 1, size, receipts: [], fenced: [], watchMs: 0, keys, values }
  return {
    get: ['read', { keys, waitMs }],
    scan: ['read', { ...range, reverse: false, limit: 10, waitMs }],
    compare: ['read', { ...range, salt: 1, stretches: ONE_STRETCH, wantsEntries: true, waitMs }],
    count: ['read', { ...range, waitMs }],
    changes: ['read', { ...range, after: null, waitMs }],
    check: ['read', { txn: id, reads, waitMs }],
    getPinned: ['read', { ...pinned, keys }],
    scanPinned: ['read', { ...pinned, ...range, reverse: false, limit: 10 }],
    countPinned: ['read', { ...pinned, ...range }],
    write: ['write', { ...writes(), updates: [{ at: 0, id: 0, expected: null }] }],
    clear: ['write', { ticket: ticket(), low: anchor, high: anchor + '\x00', waitMs }],
    prepare: ['write', { ...writes(), txn, anchor, reads: [] }],
    commit: ['write', { ...writes(), txn, anchor, reads: [], pending: '', since: 0 }],
    renew: ['write', { txn: id, anchor, since: 0, waitMs }],
    resolve: ['write', { txn: id, keys, committed: false, waitMs }],
    release: ['write', { txn: id, anchor, waitMs }],
    claim: ['write', { txn, ranges: [{ low: anchor, high: anchor + '\x00' }], waitMs }],
    unclaim: ['write any', { caller: id }],
    news: ['read any', { known: 0 }],
    survey: ['read any', {}],
    snapshot: ['read any', {}],
    keep: ['read any', { snapshot }],
    unpin: ['read any', { snapshot }],
    decide: ['full', { txn: id, anchor, waitMs }],
    intents: ['full', { txn: id, ...range, waitMs }],
    freeze: ['full', { snapshot, ...range, freezeMs: 0, waitMs }],
    thaw: ['full', { snapshot, ...range, pin, fence: [], waitMs }],
    pin: ['full', { snapshot, pin }],
    learn: ['full', { diff }],
    grants: ['full', { epoch: 0 }],
    buckets: ['full', { epoch: 0, floor: 0, stamps: [] }],
    tally: ['full', { uses: [], wall: 0 }],
    ping: ['full', {}],
    request: ['full', { epoch: 0, change }],
    entrust: ['full', { secret: 'AAAA', known: 0 }],
    join: ['full', { member, known: 0, chosen: false }],
    place: ['full', {}],
    witness: ['full', {}],
    propose: ['full', { epoch: 0, change }],
    promise: ['full', { epoch: 0, ballot }],
    accept: ['full', { epoch: 0, vote: { ballot, diff } }],
    beat: ['full', { epoch: 0, run: 'x', restMs: 0, leases: [] }],
    report: ['full', { run: 'x', load: BLANK_LOAD, doubts: [] }],
    poll: ['full', { epoch: 0, asPlanner: false }],
    align: ['full', { ...span, run: 'x' }],
    fetch: ['full', { ...span, seq: 0 }],
    recall: ['full', span],
    verify: ['full', { ...span, range, salt: 1, stretches: ONE_STRETCH, wantsEntries: true }],
    replicate: ['full', { ...span, batch }],
    shift: ['full', { ...span, to: 'x', side: 'low', unit: 'keys', amount: 1, all: false }],
    pad: ['full', { bytes: 0 }],
    offer: ['full', { bytes: 0 }],
    begin: ['full', { ...span, attempt: 0, bytes: 0, floors: [] }],
    chunk: ['full', { ...span, attempt: 0, index: 0, bytes: 0, carries: 'entries', keys, values }],
    samples: ['full', { samples: [] }]
  }
}
