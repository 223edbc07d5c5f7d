import assert from 'node:assert/strict'
import fc from 'fast-check'
import { Waves } from '../../../../dist/core/peer/planning/waves.js'
import { plan } from '../../../../dist/model/balance/plan.js'
import { applyMove } from '../../../../dist/model/balance/replay.js'
import { DEFAULT_SETTINGS } from '../../../../dist/model/layout/settings.js'

const RUNS = { seed: Number(process.env.SEED ?? 1), numRuns: 200 }

function wavesFor(counts, settings, capacity = 1e15) {
  const peers = counts.map(keys => ({
    keys,
    bytes: keys,
    work: 0,
    hottest: 0,
    stored: keys,
    capacity
  }))
  const made = plan(peers, { ...DEFAULT_SETTINGS, ...settings })
  const dealer = new Waves(peers, made)
  const waves = []
  for (let wave = dealer.next(); wave.length > 0; wave = dealer.next()) waves.push(wave)
  return { moves: made.moves, waves }
}

describe('the waves of a plan', () => {
  it("end at the plan's loads, and ask no sender twice at once or for keys that have yet to arrive", () => {
    const counts = fc.array(fc.oneof(fc.constant(0), fc.nat(1000), fc.nat(500_000)), {
      minLength: 2,
      maxLength: 16
    })
    fc.assert(
      fc.property(
        counts,
        fc.constantFrom('thrifty', 'levels', 'shift-only'),
        fc.constantFrom(1, 3),
        (counts, policy, replicas) => {
          const { moves, waves } = wavesFor(counts, { policy, replicas })
          const [planned, loads] = [[...counts], [...counts]]
          for (const move of moves) applyMove(planned, move)
          for (const wave of waves) {
            assert.equal(new Set(wave.map(move => move.from)).size, wave.length)
            for (const { type, from, amount = 0, all } of wave)
              assert.ok(all || type === 'reorder' ? amount === loads[from] : amount <= loads[from])
            for (const move of wave) applyMove(loads, move)
          }
          assert.deepEqual(loads, planned)
        }
      ),
      RUNS
    )
  })

  it('keep the heavy peer sending while a row of peers passes its keys on', () => {
    const { waves } = wavesFor([20_000, 20_000, 20_000, 20_000, 220_000], { policy: 'shift-only' })
    assert.ok(
      waves.filter(wave => !wave.some(move => move.from === 4)).length <= 1,
      JSON.stringify(waves)
    )
  })

  it('take turns where room is short', () => {
    const widest = capacity =>
      Math.max(
        ...wavesFor(
          [500, 700, 700, 950],
          { replicas: 1, policy: 'shift-only' },
          capacity
        ).waves.map(wave => wave.length)
      )
    assert.ok(widest(1e6) > 1)
    assert.equal(widest(1100), 1)
  })
})
