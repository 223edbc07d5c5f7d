import assert from 'node:assert/strict'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { Accounts } from '../../dist/core/runtime/accounts.js'
import { Lifetime } from '../../dist/core/runtime/lifetime.js'
import { Pool } from '../../dist/core/runtime/pool.js'
import { Line, Scheduler } from '../../dist/core/runtime/scheduler.js'
import { MAX_LEAD_MS, STEP_KEYS, STEP_MS, TURNS_PER_STEP } from '../../dist/limits.js'

describe('a pool', () => {
  it('gives each holder half of what the earlier ones have left', () => {
    const pool = new Pool(1024)
    const takeAll = holder => {
      while (pool.fits(holder, 1)) pool.add(holder, 1)
      return pool.heldBy(holder)
    }
    assert.deepEqual(['a', 'b', 'c'].map(takeAll), [512, 256, 128])
    pool.add('a', -512)
    assert.deepEqual([pool.total, takeAll('c')], [384, 384])
  })
})

describe('the scheduler', () => {
  /** Every task is a whole step. `turn()` lets the event loop turn until the next may run. */
  function stage() {
    const due = []
    const clock = { now: () => 0, soon: run => due.push(run) }
    const scheduler = new Scheduler({ clock }, new Lifetime(clock, assert.ifError))
    const done = []
    const submit = (line, name, count) => {
      const task = () => void (done.push(name), scheduler.charge(line, STEP_KEYS, 0))
      for (let i = 0; i < count; i++) void scheduler.run(line, task)
    }
    const turn = () => {
      for (let i = 0; i < TURNS_PER_STEP; i++) due.splice(0).forEach(run => run())
    }
    return { done, submit, turn }
  }

  it('does one step in a turn, and lets a newcomer pass a long queue', () => {
    const { done, submit, turn } = stage()
    submit(new Line(), 'greedy', 1000)
    turn()
    submit(new Line(), 'modest', 1)
    turn()
    assert.deepEqual(done, ['greedy', 'greedy', 'modest', 'greedy'])
  })

  it('lets light callers go ahead of that queue at once, but only for part of a step', () => {
    const { done, submit, turn } = stage()
    submit(new Line(), 'greedy', 1000)
    for (let i = 0; i < 5; i++) turn()
    done.length = 0
    submit(new Line(), 'first', 1)
    submit(new Line(), 'second', 1)
    assert.deepEqual(done, ['first'])
    turn()
    assert.deepEqual(done, ['first', 'second'])
  })

  it('lets nobody save up turns by being idle', () => {
    const { done, submit, turn } = stage()
    submit(new Line(), 'early', 1000)
    for (let i = 0; i < 500; i++) turn()
    done.length = 0
    submit(new Line(), 'late', 1000)
    for (let i = 0; i < 100; i++) turn()
    const late = done.filter(name => name === 'late').length
    assert.ok(late >= 50 && late <= 50 + MAX_LEAD_MS / STEP_MS, `${late} of 100 turns`)
  })
})

describe('the accounts of a peer', () => {
  /** Time stands still but for `clock.ms`. `waits` has the length of each timer. */
  function stage() {
    const waits = []
    const clock = { ms: 0, now: () => clock.ms, soon: setImmediate }
    clock.after = ms => (waits.push(ms), () => {})
    const accounts = new Accounts({ clock }, new Lifetime(clock, assert.ifError))
    return { accounts, clock, waits, of: peerId => accounts.of({ member: '', peerId }) }
  }

  it("read another caller's page next, however many small ones the first has asked for", async () => {
    const { of } = stage()
    const reading = []
    const read = (name, keys) =>
      void of(name).readPage(keys, 1000, () => new Promise(end => reading.push({ name, end })))
    for (let i = 0; i < 100; i++) read('greedy', 1)
    await nextTurn()
    const before = reading.length
    read('modest', 1)
    reading[0].end()
    await nextTurn()
    assert.equal(reading[before].name, 'modest')
  })

  it('have bulk work rest after a step with several requests, but not for one', async () => {
    const { accounts, clock, waits, of } = stage()
    const caller = of('caller')
    const inThreeTasks = async () => {
      for (let i = 0; i < 2; i++) await Promise.resolve().then(() => caller.run(() => {}))
      return { type: 'done' }
    }
    const restsAfter = async requests => {
      void accounts.scheduler.inBackground(async () => {
        for (let i = 0; i < requests; i++) await accounts.serve(caller, {}, inThreeTasks)
        clock.ms += STEP_MS
      })
      await nextTurn()
      return waits.splice(0).length > 0
    }
    assert.deepEqual([await restsAfter(1), await restsAfter(3)], [false, true])
  })
})
