import assert from 'node:assert/strict'
import { Copies } from '../../dist/model/balance/copies.js'
import { sum } from '../../dist/model/balance/loads.js'
import { plan } from '../../dist/model/balance/plan.js'
import { DEFAULT_SETTINGS } from '../../dist/model/layout/settings.js'

export const entries = (count, entry = {}) =>
  Array.from({ length: count }, () => ({ bytes: 100, work: 0, ...entry }))

const weigh = (list, unit) => (unit === 'keys' ? list.length : sum(list.map(entry => entry[unit])))

/**
 * Peers that are only lists of `{ bytes, work }` in key order. It makes a plan's moves at once,
 * with whole entries.
 */
export class ModelMesh {
  moved = { keys: 0, reorders: 0 }

  constructor(ranges, { capacities = [], traits = [], ...settings } = {}) {
    this.peers = ranges.map((owned, at) => ({
      ...traits[at],
      owned,
      capacity: capacities[at] ?? 1e15
    }))
    this.settings = { ...DEFAULT_SETTINGS, ...settings }
  }

  loads(unit = this.settings.balance) {
    return this.peers.map(({ owned }) => weigh(owned, unit))
  }

  fills() {
    const bytes = this.loads('bytes')
    const copies = new Copies(this.peers, this.settings)
    return this.peers.map(({ capacity }, at) => copies.storedBy(bytes, at) / capacity)
  }

  plan() {
    const fills = this.fills()
    return plan(
      this.peers.map(({ owned, capacity, ...traits }, at) => {
        let passed = 0
        const busyKeys = owned
          .map(({ work }) => ({ work, below: (passed += work) - work }))
          .sort((a, b) => b.work - a.work)
          .slice(0, 8)
        return {
          ...traits,
          keys: owned.length,
          bytes: weigh(owned, 'bytes'),
          largest: owned.reduce((most, { bytes }) => Math.max(most, bytes), 0),
          work: passed,
          hottest: busyKeys[0]?.work ?? 0,
          busyKeys,
          stored: fills[at] * capacity,
          capacity
        }
      }),
      this.settings
    )
  }

  /** Plans and moves until nothing is left to do. Returns how many plans that took. */
  settle(mostPlans = 40) {
    for (let plans = 0; ; plans++) {
      const { unit, mix, moves } = this.plan()
      if (moves.length === 0) return plans
      assert.ok(
        plans < mostPlans,
        `still moving after ${plans} plans: ${JSON.stringify({ unit, moves, loads: this.loads(unit) })}`
      )
      for (const move of moves) this.make(move, unit, mix)
    }
  }

  make({ type, from, to, amount, all }, unit, mix) {
    const { owned } = this.peers[from]
    if (type === 'reorder') {
      assert.equal(owned.length, 0)
      this.peers.splice(to, 0, ...this.peers.splice(from, 1))
      this.moved.reorders++
      return
    }
    assert.equal(Math.abs(from - to), 1)
    if (unit === 'keys') assert.ok(amount <= owned.length)
    let count = all ? owned.length : 0
    for (let left = amount; count < owned.length; count++) {
      const entry = owned.at(to < from ? count : -1 - count)
      const forWork = mix === undefined ? 0 : mix.bytesPerWork * Math.min(entry.work, mix.mostWork)
      const weight = weigh([entry], unit) + forWork
      if (left <= weight / 2) break
      left -= weight
    }
    const taker = this.peers[to]
    taker.owned =
      to < from
        ? taker.owned.concat(owned.splice(0, count))
        : owned.splice(owned.length - count).concat(taker.owned)
    this.moved.keys += count
  }
}
