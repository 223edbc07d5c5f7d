// A guest that sends any request that its invite allows, of any size and at any rate, and finishes
// none of what it begins.
import { RULES } from '../../dist/core/peer/guests/rules.js'
import { pack } from '../../dist/model/keys/packed.js'
import { withPrefix } from '../../dist/model/keys/range.js'
import { prefixOf } from '../../dist/model/keys/spaces.js'
import { spanAt } from '../../dist/model/layout/layout.js'

export const GREEDY_SPACE = 'greedy'
const PREFIX = prefixOf(GREEDY_SPACE)

/** For each type of request, what draws its fields. */
function drawers({ random, mostKeys, mostBytes }, snapshots) {
  let count = 0
  const upTo = most => Math.ceil(most * random() ** 4)
  const key = () => PREFIX + String(random.int(4 * mostKeys)).padEnd(upTo(40), 'x')
  const someKeys = (most = mostKeys) => Array.from({ length: upTo(most) }, key)
  const writes = () => {
    const keys = someKeys()
    const value = 'v'.repeat(upTo(mostBytes / keys.length))
    return { keys: pack(keys), values: pack(keys.map(() => value)) }
  }
  const ticket = () => ({ session: `s${random.pick([0, count])}`, n: count++, floor: 0 })
  const id = () => `t${random.pick([random.int(8), count++])}`
  const txn = () => ({ id: id(), caller: id(), rank: 0, patienceMs: 10_000 })
  const ranges = () => someKeys().map(low => ({ low, high: low + '\xff' }))
  const reads = () => (random.chance(0.5) ? [] : ranges().map(it => ({ ...it, seq: 0 })))
  const all = withPrefix(PREFIX)
  const anchor = () => PREFIX + random.int(4)
  const pinned = () => ({ committed: [], ...random.pick(snapshots) })
  const gets = () => pack(someKeys(Math.min(mostKeys, 512)))
  const transactional = () => ({ ticket: ticket(), txn: txn(), anchor: anchor(), reads: reads() })
  return {
    get: () => ({ keys: gets() }),
    scan: () => ({ ...all, reverse: random.chance(0.5), limit: upTo(1e6) }),
    count: () => all,
    compare: () => ({ ...all, salt: 1, stretches: pack(['\x00finger']), wantsEntries: true }),
    changes: () => ({ ...all, after: random.pick([null, 0, 1e9]) }),
    write: () => ({ ticket: ticket(), ...writes() }),
    clear: () => ({ ticket: ticket(), ...all }),
    check: () => ({ txn: id(), reads: [{ ...all, seq: 0 }, ...reads().slice(1)] }),
    prepare: () => ({ ...transactional(), ...writes(), passable: random.chance(0.5) }),
    commit: () => ({ ...transactional(), ...writes(), pending: pack(someKeys()), since: 1e9 }),
    resolve: () => ({ txn: id(), keys: pack(someKeys()), committed: random.chance(0.5) }),
    renew: () => ({ txn: id(), anchor: anchor(), since: 1e9 }),
    release: () => ({ txn: id(), anchor: anchor() }),
    claim: () => ({ txn: txn(), ranges: ranges(), enter: random.pick(['now', 'waiting']) }),
    unclaim: () => ({ caller: id() }),
    snapshot: () => ({}),
    getPinned: () => ({ ...pinned(), keys: gets() }),
    scanPinned: () => ({ ...pinned(), ...all, reverse: false, limit: 1e6 }),
    countPinned: () => ({ ...pinned(), ...all }),
    keep: () => ({ snapshot: pinned().snapshot }),
    unpin: () => ({ snapshot: pinned().snapshot }),
    news: () => ({ known: 0 }),
    survey: () => ({})
  }
}

/**
 * Keeps `inFlight` requests of `types` under way until `isOver()`. `layout()` tells it the owners.
 * Resolves to the number of replies of each type.
 */
export async function beGreedy({ network, layout, sleep, isOver, types, inFlight, ...sizes }) {
  const { random } = sizes
  const snapshots = [{ snapshot: 'none', pin: { low: '', version: 0, seq: 0 } }]
  const draw = drawers(sizes, snapshots)
  const undrawn = Object.keys(RULES).filter(type => draw[type] === undefined)
  if (undrawn.length > 0) throw new Error(`A guest may also send ${undrawn}. Draw those too.`)
  const replies = {}
  const send = async () => {
    const type = random.pick(types ?? Object.keys(RULES))
    const request = { type, waitMs: 800, ...draw[type]() }
    const { owner } = spanAt(layout(), request.anchor ?? PREFIX)
    const reply = await network.request(owner, request, 5000)
    replies[reply.type] = (replies[reply.type] ?? 0) + 1
    if (reply.type !== 'snapshot') return
    const { id, parts } = JSON.parse(reply.json)
    snapshots.push({ snapshot: id, pin: parts[0].pin })
  }
  for (const member of layout().members) network.learn(member)
  const sender = async () => {
    while (!isOver()) await Promise.all([send(), sleep()])
  }
  await Promise.all(Array.from({ length: inFlight }, sender))
  return replies
}

/** One small call of each kind, for a bystander in `space`. Their keys start with `prefix`. */
export function smallCalls(space, prefix = '') {
  const [a, b] = [`${prefix}a`, `${prefix}b`]
  return [
    () => space.put(a, '1'),
    () => space.get(a),
    () => space.scan({ limit: 10 }).toArray(),
    () => space.clear({ prefix: a }),
    () => space.transaction(async tx => tx.put(a, (await tx.get(b)) ?? ''))
  ]
}
