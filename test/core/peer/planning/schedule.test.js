import assert from 'node:assert/strict'
import fc from 'fast-check'
import { Schedule } from '../../../../dist/core/peer/planning/schedule.js'
import { plan } from '../../../../dist/model/balance/plan.js'
import { applyMove } from '../../../../dist/model/balance/replay.js'
import { DEFAULT_SETTINGS } from '../../../../dist/model/layout/settings.js'
import { seededRandom } from '../../../simulation/world.js'

const RUNS = { seed: Number(process.env.SEED ?? 1), numRuns: 200 }

function scheduleFor(counts, settings, capacity = 1e15) {
  const idle = { work: 0, hottest: 0, capacity }
  const peers = counts.map(keys => ({ keys, bytes: keys, stored: keys, ...idle }))
  const made = plan(peers, { ...DEFAULT_SETTINGS, ...settings })
  const ids = counts.map((_, at) => `p${at}`)
  return { ids, moves: made.moves, schedule: new Schedule(ids, peers, made) }
}

/** Makes a step in `row`, a list of `{ id, keys }`, if it is one that can be made. */
function make(row, step) {
  const at = id => row.findIndex(peer => peer.id === id)
  if (step.type === 'reorder') {
    const [peer] = row.splice(at(step.id), 1)
    assert.equal(peer.keys, 0)
    row.splice(at(step.after) + 1, 0, peer)
    return
  }
  const [giver, taker] = [row[at(step.from)], row[at(step.to)]]
  assert.equal(Math.abs(at(step.from) - at(step.to)), 1)
  assert.ok(step.all ? step.amount === giver.keys : step.amount <= giver.keys)
  giver.keys -= step.amount
  taker.keys += step.amount
}

/** What is dealt out together, if all of it always ends together. */
function roundsOf({ schedule }) {
  const rounds = []
  for (let steps = schedule.next(); steps.length > 0; steps = schedule.next()) {
    rounds.push(steps)
    for (const step of steps) schedule.finish(step)
  }
  return rounds
}

describe('the schedule of a plan', () => {
  it("ends at the plan's loads, in whatever order the moves under way end", () => {
    const count = fc.oneof(fc.constant(0), fc.nat(1000), fc.nat(500_000))
    const endsAsPlanned = (counts, policy, replicas, seed) => {
      const { ids, moves, schedule } = scheduleFor(counts, { policy, replicas })
      const random = seededRandom(seed)
      const row = ids.map((id, at) => ({ id, keys: counts[at] }))
      for (const underWay = schedule.next(); underWay.length > 0;) {
        const [step] = underWay.splice(random.int(underWay.length), 1)
        make(row, step)
        schedule.finish(step)
        underWay.push(...schedule.next())
      }
      const planned = [...counts]
      for (const move of moves) applyMove(planned, move)
      assert.deepEqual(
        row.map(peer => peer.keys),
        planned
      )
    }
    const property = fc.property(
      fc.array(count, { minLength: 2, maxLength: 16 }),
      fc.constantFrom('thrifty', 'levels', 'shift-only'),
      fc.constantFrom(1, 3),
      fc.nat(),
      endsAsPlanned
    )
    fc.assert(property, RUNS)
  })

  it('keeps the heavy peer sending while a row of peers passes its keys on', () => {
    const counts = [20_000, 20_000, 20_000, 20_000, 220_000]
    const rounds = roundsOf(scheduleFor(counts, { policy: 'shift-only' }))
    const idle = rounds.filter(steps => !steps.some(step => step.from === 'p4'))
    assert.ok(idle.length <= 1, JSON.stringify(rounds))
  })

  it('holds up only the moves that depend on one that never ends', () => {
    const counts = [2000, 0, 1000, 1000, 1000, 1500, 1500, 0]
    const { schedule } = scheduleFor(counts, { policy: 'shift-only' })
    const made = []
    for (let steps = schedule.next(); steps.length > 0; steps = schedule.next()) {
      for (const step of steps.filter(({ from }) => from !== 'p0')) {
        made.push(step.to)
        schedule.finish(step)
      }
    }
    assert.ok(made.includes('p7'))
  })

  it('has moves take turns where room is short', () => {
    const widest = capacity => {
      const settings = { replicas: 1, policy: 'shift-only' }
      const rounds = roundsOf(scheduleFor([500, 700, 700, 950], settings, capacity))
      return Math.max(...rounds.map(steps => steps.length))
    }
    assert.ok(widest(1e6) > 1)
    assert.equal(widest(1100), 1)
  })
})
