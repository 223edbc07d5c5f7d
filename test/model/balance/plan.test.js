import assert from 'node:assert/strict'
import fc from 'fast-check'
import { sum } from '../../../dist/model/balance/loads.js'
import { entries, ModelMesh } from '../../support/model-mesh.js'

const RUNS = { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 300) }
const POLICIES = ['thrifty', 'levels', 'shift-only']

const meshOf = (counts, settings) =>
  new ModelMesh(
    counts.map(count => entries(count)),
    settings
  )
const ratio = loads => Math.max(...loads) / Math.min(...loads)
const overMean = loads => (Math.max(...loads) * loads.length) / sum(loads)

const settings = fc.record({
  policy: fc.constantFrom(...POLICIES),
  epsilon: fc.constantFrom(0.01, 0.1, 0.25, 1, 5),
  slack: fc.constantFrom(0, 64),
  replicas: fc.integer({ min: 1, max: 5 })
})
const run = fc.tuple(
  fc.constantFrom(0, 1, 3, 40, 300),
  fc.record({
    bytes: fc.constantFrom(10, 100, 5000, 100_000),
    work: fc.constantFrom(0, 0.01, 1, 30, 2000)
  })
)
const runs = fc.array(fc.array(run, { maxLength: 3 }), { minLength: 1, maxLength: 12 })
/** For each of twelve peers. */
const fleet = fc.array(
  fc.record({
    zone: fc.constantFrom('a', 'a', 'b', 'c'),
    transient: fc.constantFrom(false, false, true),
    weight: fc.constantFrom(1, 1, 0.3, 4, 50)
  }),
  { minLength: 12, maxLength: 12 }
)
const rangesOf = peers =>
  peers.map(owned => owned.flatMap(([count, entry]) => entries(count, entry)))

describe('planning by keys', () => {
  it('reaches the bound in one plan from any loads', () => {
    const counts = fc.array(fc.oneof(fc.constant(0), fc.nat(30), fc.nat(600)), {
      minLength: 1,
      maxLength: 40,
      size: 'max'
    })
    fc.assert(
      fc.property(counts, settings, (counts, settings) => {
        const mesh = meshOf(counts, settings)
        mesh.settle(1)
        const loads = mesh.loads()
        assert.equal(sum(loads), sum(counts))
        assert.ok(
          ratio(loads) <= 1 + settings.epsilon + 1e-9 ||
            Math.max(...loads) - Math.min(...loads) <= Math.max(1, settings.slack)
        )
      }),
      RUNS
    )
  })

  it('leaves 50 keys on one of eight peers alone', () => {
    for (const policy of POLICIES) {
      for (const balance of ['keys', 'bytes', 'work'])
        assert.equal(meshOf([50, 0, 0, 0, 0, 0, 0, 0], { policy, balance }).settle(), 0)
    }
  })

  it('moves each key of a bulk load once, by bringing the empty peers to it', () => {
    const mesh = meshOf([0, 0, 0, 0, 0, 0, 0, 8000], { replicas: 1 })
    mesh.settle(1)
    assert.equal(mesh.moved.keys, 7000)
  })

  it('leaves the highest keys with the founder when it spreads a first load', () => {
    const mesh = meshOf([6000, 0, 0, 0, 0, 0])
    const [founder] = mesh.peers
    mesh.settle(1)
    assert.equal(mesh.peers.at(-1), founder)
  })

  it('never reorders under shift-only', () => {
    const mesh = meshOf([8000, 0, 0, 0, 0, 0, 0, 0], { replicas: 1, policy: 'shift-only' })
    mesh.settle(1)
    assert.equal(mesh.moved.reorders, 0)
  })
})

describe('planning by bytes', () => {
  it('ends within the bound on sorted runs of values from 10 bytes to 100 kB', () => {
    for (const policy of POLICIES) {
      const mesh = new ModelMesh(
        [10, 1000, 100_000, 100, 10_000].map(bytes => entries(400, { bytes })),
        { balance: 'bytes', policy }
      )
      mesh.settle()
      assert.ok(ratio(mesh.loads()) <= 1.25, `${policy}: ${mesh.loads()}`)
    }
  })

  it('does not pass one huge value back and forth', () => {
    const mesh = new ModelMesh(
      [[...entries(1, { bytes: 1e6 }), ...entries(500)], entries(500), entries(500)],
      { balance: 'bytes', slack: 0 }
    )
    assert.equal(mesh.settle(), 0)
  })
})

describe('planning by work', () => {
  const byWork = (work, peers, settings) =>
    new ModelMesh(
      Array.from({ length: peers }, (_, at) =>
        entries(1000).map((entry, nth) => ({ ...entry, work: work(at * 1000 + nth) }))
      ),
      { balance: 'work', ...settings }
    )

  it('cuts a hot stretch where the traffic divides', () => {
    for (const policy of POLICIES) {
      const mesh = byWork(key => (key >= 3100 && key < 3500 ? 9000 / 400 : 1000 / 7600), 8, {
        policy
      })
      mesh.settle(1)
      assert.ok(overMean(mesh.loads()) <= 1.15, `${policy}: ${mesh.loads()}`)
    }
  })

  it('does not chase a key that takes all the requests, and says so', () => {
    const mesh = byWork(key => (key === 1500 ? 5000 : 0.01), 4)
    assert.equal(mesh.settle(), 0)
    assert.match(mesh.plan().reason, /One key/)
  })

  it('leaves a hot key with its owner, and moves the work around it away', () => {
    const background = key => (key >= 1000 && key < 2000 ? 2 : 0)
    const mesh = byWork(key => (key === 1500 ? 2000 : background(key)), 4)
    mesh.settle(1)
    assert.ok(mesh.peers[1].owned.some(({ work }) => work === 2000))
    assert.ok(mesh.loads()[1] < 2200)
  })

  it('parts hot keys that share a peer', () => {
    const mesh = byWork(key => ([10, 20, 30, 40].includes(key) ? 1000 : 0), 4)
    mesh.settle(1)
    assert.deepEqual(mesh.loads(), [1000, 1000, 1000, 1000])
  })

  it('moves nothing for a trickle, or for differences that chance explains', () => {
    assert.equal(byWork(key => (key < 1000 ? 0.009 : 0), 4, { slack: 0 }).settle(), 0)
    assert.equal(
      byWork(key => [0.024, 0.02, 0.019, 0.017][Math.floor(key / 1000)], 4, {
        slack: 0,
        epsilon: 0.01
      }).settle(),
      0
    )
  })

  it('weighs a move against the bytes that it copies and the room that it takes', () => {
    const uneven = (bytes, settings) =>
      new ModelMesh([entries(1000, { bytes, work: 0.1 }), entries(1000)], {
        balance: 'work',
        replicas: 1,
        ...settings
      })
    assert.equal(uneven(1000).settle(), 1)
    assert.match(uneven(1_000_000).plan().reason, /worth the bytes/)
    assert.match(
      new ModelMesh([entries(1000, { work: 1 }), entries(7500), entries(1)], {
        balance: 'work',
        replicas: 1,
        policy: 'shift-only',
        capacities: [1e6, 1e6, 1e6]
      }).plan().reason,
      /no room/
    )
  })

  it('gives newcomers keys even when nothing is requested', () => {
    const mesh = meshOf([0, 4000, 0, 0], { balance: 'work' })
    mesh.settle()
    assert.ok(Math.min(...mesh.loads('keys')) > 0)
  })
})

describe('planning by weights', () => {
  const weighted = (counts, weights, settings) =>
    meshOf(counts, { ...settings, traits: weights.map(weight => ({ weight })) })
  const sharesOf = (mesh, unit) => mesh.loads(unit).map((load, at) => load / mesh.peers[at].weight)

  it('reaches the bound in one plan from any loads', () => {
    const peer = fc.tuple(fc.constantFrom(0, 100, 400, 1500), fc.constantFrom(1, 1, 2.5, 4, 10))
    fc.assert(
      fc.property(fc.array(peer, { minLength: 1, maxLength: 12 }), settings, (peers, settings) => {
        const [counts, weights] = [0, 1].map(nth => peers.map(peer => peer[nth]))
        const mesh = weighted(counts, weights, settings)
        mesh.settle(1)
        const shares = sharesOf(mesh)
        const gap = Math.max(...shares) - Math.min(...shares)
        assert.ok(
          ratio(shares) <= 1 + settings.epsilon + 1e-9 || gap <= Math.max(2, settings.slack)
        )
      }),
      RUNS
    )
  })

  it('moves nothing for a weight that the bound allows, and no more than an even cut for another', () => {
    const even = [1000, 1000, 1000, 1000, 1000]
    assert.equal(weighted(even, [1, 1, 1.2, 1, 1]).settle(), 0)
    const mesh = weighted(even, [1, 1, 4, 1, 1])
    mesh.settle(1)
    assert.ok(ratio(sharesOf(mesh)) <= 1.25)
    assert.ok(mesh.moved.keys <= 2 * (375 + 750), String(mesh.moved.keys))
  })

  it('gives a heavier peer more of the work', () => {
    const ranges = [0, 1, 2].map(() => entries(1000, { work: 1 }))
    const mesh = new ModelMesh(ranges, {
      balance: 'work',
      traits: [1, 4, 1].map(weight => ({ weight }))
    })
    mesh.settle()
    assert.ok(Math.max(...sharesOf(mesh)) <= 1.25 * 500, String(mesh.loads()))
  })
})

describe('planning by bytes and work together', () => {
  const coldAndHot = balance =>
    new ModelMesh(
      [
        ...Array.from({ length: 5 }, () => entries(1000, { bytes: 1000 })),
        entries(600, { work: 5 })
      ],
      { balance }
    )

  it('beats either alone on the worse of the two imbalances', () => {
    const [bytes, work, mixed] = ['bytes', 'work', 'mixed'].map(balance => {
      const mesh = coldAndHot(balance)
      mesh.settle()
      return Math.max(overMean(mesh.loads('bytes')), overMean(mesh.loads('work')))
    })
    assert.ok(mixed <= 2.3 && mixed < bytes && mixed < work, String([bytes, work, mixed]))
  })

  it('evens out the bytes where nothing is requested, or one key takes all', () => {
    for (const work of [0, 5000]) {
      const ranges = [[...entries(1, { work }), ...entries(4000, { bytes: 1000 })], [], [], []]
      const mesh = new ModelMesh(ranges, { balance: 'mixed' })
      mesh.settle()
      assert.ok(ratio(mesh.loads('bytes')) <= 1.35, String(mesh.loads('bytes')))
    }
  })

  it('lets work count for no more than the bytes that it is worth', () => {
    const ranges = [0.2, 0, 0].map(work => entries(1000, { bytes: 1_000_000, work }))
    assert.equal(new ModelMesh(ranges, { balance: 'mixed' }).settle(), 0)
  })
})

describe('planning within capacity', () => {
  it('sheds from a small peer whatever the policy says, and counts its copies', () => {
    for (const policy of POLICIES) {
      const mesh = meshOf([1000, 1000, 1000, 1000, 1000, 1000], {
        policy,
        capacities: [1e7, 1e7, 320_000, 1e7, 1e7, 1e7]
      })
      mesh.settle()
      assert.ok(mesh.fills()[2] <= 0.81, `${policy}: ${mesh.fills()}`)
      assert.match(mesh.plan().reason, /no room/)
    }
  })

  it('counts the copies that a small zone has to store', () => {
    const traits = [...'aaaab'].map(zone => ({ zone }))
    const mesh = meshOf([1000, 1000, 1000, 1000, 1000], {
      traits,
      capacities: Array(5).fill(550_000)
    })
    assert.equal(mesh.settle(), 0)
    assert.match(mesh.plan().reason, /A peer is over 85% full/)
  })

  it('sheds a whole entry where less would do', () => {
    const mesh = new ModelMesh([entries(4, { bytes: 2200 }), [], []], {
      replicas: 1,
      capacities: [10_000, 10_000, 10_000]
    })
    mesh.settle()
    assert.ok(mesh.fills()[0] <= 0.8)
  })

  it('balances the large peers among themselves beside a small one', () => {
    const mesh = meshOf([100, 9000, 0, 0], { replicas: 1, capacities: [20_000, 1e7, 1e7, 1e7] })
    mesh.settle()
    assert.ok(ratio(mesh.loads().slice(1)) <= 1.25 && mesh.fills()[0] <= 0.85, String(mesh.loads()))
  })

  it('moves nothing when every peer is nearly full, until a new one brings relief', () => {
    const mesh = meshOf([1000, 1050, 980, 1020], { capacities: Array(4).fill(320_000) })
    assert.equal(mesh.settle(), 0)
    assert.match(mesh.plan().reason, /4 peers are over 85% full.*Add a peer/)
    mesh.peers.splice(2, 0, { owned: [], capacity: 320_000 })
    mesh.settle()
    assert.ok(Math.max(...mesh.fills()) <= 0.85, String(mesh.fills()))
  })

  it('lets a sorted load fill peers of different sizes before any is full', () => {
    for (const replicas of [1, 2, 3]) {
      const mesh = meshOf([0, 0, 0, 0, 0, 0], {
        replicas,
        capacities: [3e5, 3e5, 3e5, 6e5, 6e5, 6e5]
      })
      while (Math.max(...mesh.fills()) < 0.97) {
        mesh.peers
          .findLast(({ owned }, at) => owned.length > 0 || at === 0)
          .owned.push(...entries(50))
        mesh.settle()
      }
      assert.ok(
        sum(mesh.loads('bytes')) > (0.9 * 6 * 3e5) / replicas,
        `${replicas} replicas: ${mesh.fills()}`
      )
    }
  })
})

describe('planning', () => {
  it('comes to rest under every measure, whatever the entries, traffic and capacities', () => {
    const sizes = fc.array(fc.constantFrom(0.3, 1, 1.1, 1.5, 2, 4, 1e6), {
      minLength: 12,
      maxLength: 12
    })
    fc.assert(
      fc.property(
        runs,
        settings,
        fc.constantFrom('keys', 'bytes', 'work', 'mixed'),
        fc.option(sizes, { freq: 2 }),
        fc.option(fleet, { freq: 2, nil: undefined }),
        (runs, settings, balance, sizes, traits) => {
          const ranges = rangesOf(runs)
          const share =
            (sum(ranges.flat().map(({ bytes }) => bytes)) * settings.replicas) / ranges.length
          new ModelMesh(ranges, {
            ...settings,
            balance,
            traits,
            capacities: sizes?.map(size => 1 + size * share)
          }).settle(200)
        }
      ),
      { ...RUNS, numRuns: 2 * RUNS.numRuns }
    )
  })
})
