import assert from 'node:assert/strict'
import { existsSync, readFileSync } from 'node:fs'
import { seededRandom } from '../../dist/programs/simulator/seeded-random.js'
import { checkLinearizable } from './linearizability.js'

const RECORDED = new URL('../../../shared/histories/', import.meta.url)

const operation = type => (value, start, end) => ({ key: 'k', type, value, start, end })
const [get, put, remove] = ['get', 'put', 'delete'].map(operation)
const holds = (...history) => checkLinearizable(history).ok

const after = (value, write) =>
  ({ get: value, put: write.value, delete: undefined, append: (value ?? '') + write.value })[
    write.type
  ]

/** The definition itself, with no short cuts. */
function someOrderWorks(left, value) {
  return (
    left.every(({ end }) => end === Infinity) ||
    left.some(
      first =>
        left.every(({ end }) => end >= first.start) &&
        (first.type !== 'get' || first.value === value) &&
        someOrderWorks(
          left.filter(other => other !== first),
          after(value, first)
        )
    )
  )
}

/** What clients of a correct store would record. */
function record(random, { length, clients, unknown, types, valueOf }) {
  const free = Array(clients).fill(0)
  const history = Array.from({ length }, (_, nth) => {
    const type = types[Math.floor(random() * types.length)]
    const start = free[nth % clients] + Math.floor(random() * 3)
    const end = (free[nth % clients] = start + Math.floor(random() * 12))
    const made = {
      key: 'k',
      type,
      value: type === 'delete' ? undefined : valueOf(nth),
      start,
      end,
      at: start + random() * (end - start)
    }
    return type === 'get' || random() >= unknown
      ? made
      : { ...made, end: Infinity, at: start + random() * (random() < 0.5 ? 40 : 1e9) }
  })
  let value
  for (const next of history.sort((a, b) => a.at - b.at)) {
    if (next.type === 'get') next.value = value
    value = after(value, next)
  }
  return history
}

function readRecorded(name) {
  const pending = new Map()
  const history = []
  readFileSync(new URL(name, RECORDED), 'utf8')
    .trim()
    .split('\n')
    .forEach((line, time) => {
      const [, client, phase, type, key, value] =
        /:process (\d+), :type :(\w+), :f :(\w+), :key "(.*?)", :value (?:nil|"(.*)")/.exec(line)
      if (phase === 'invoke') pending.set(client, time)
      else history.push({ key, type, value, start: pending.get(client), end: time })
    })
  return history
}

describe('the linearizability checker', () => {
  it('lets a get during a put see either value, but not the new and then the old', () => {
    assert.ok(holds(put('a', 0, 9), get(undefined, 1, 2), get('a', 3, 4)))
    assert.ok(!holds(put('a', 0, 9), get('a', 1, 2), get(undefined, 3, 4)))
  })

  it('lets a write of unknown outcome take effect late or never, but not early or twice', () => {
    assert.ok(holds(put('a', 0, Infinity), put('b', 1, 2), get('b', 3, 4), get('a', 5, 6)))
    assert.ok(holds(put('a', 0, Infinity), get(undefined, 5, 6)))
    assert.ok(!holds(get('a', 0, 1), put('a', 2, Infinity)))
    assert.ok(
      !holds(
        remove(undefined, 0, Infinity),
        put('a', 1, 2),
        get(undefined, 3, 4),
        put('b', 5, 6),
        get(undefined, 7, 8)
      )
    )
  })

  it('names the key at fault and its operations', () => {
    const stale = [put('a', 0, 1), get(undefined, 2, 3)]
    assert.deepEqual(checkLinearizable([{ ...put('x', 0, 1), key: 'other' }, ...stale]), {
      ok: false,
      key: 'k',
      operations: stale,
      stuckAt: stale[0]
    })
  })

  it('refuses an operation that has no end', () => {
    assert.throws(() => holds(put('a', 0)), TypeError)
  })

  it('agrees with trying every order, on small histories right and wrong', () => {
    const verdicts = { true: 0, false: 0 }
    for (let seed = 0; seed < 6000; seed++) {
      const random = seededRandom(seed)
      const types = ['get', 'get', 'put', 'put', 'delete', 'append', 'append'].slice(
        0,
        [4, 5, 7][seed % 3]
      )
      const history = record(random, {
        length: 8,
        clients: 1 + (seed % 4),
        unknown: 0.3,
        types,
        valueOf: nth => 'abcdefgh'[seed % 5 < 2 ? nth % 2 : nth]
      })
      const pick = () => history[Math.floor(random() * history.length)]
      for (const victim of [pick(), pick(), pick()])
        if (victim.type === 'get') victim.value = pick().value
      const initial = seed % 7 === 0 ? 'a' : undefined
      const expected = someOrderWorks(history, initial)
      assert.equal(checkLinearizable(history, { initial }).ok, expected, `seed ${seed}`)
      verdicts[expected]++
    }
    assert.ok(verdicts.true > 1000 && verdicts.false > 1000, JSON.stringify(verdicts))
  })

  for (const types of [
    ['get', 'put'],
    ['get', 'get', 'put', 'put', 'delete']
  ]) {
    it(`finds one stale read among 5,000 of ${[...new Set(types)].join(', ')} by 16 clients, a fifth of the writes unanswered`, () => {
      const history = record(seededRandom(1), {
        length: 5000,
        clients: 16,
        unknown: 0.2,
        types,
        valueOf: nth => `v${nth}`
      })
      assert.ok(checkLinearizable(history).ok)
      history.findLast(({ type }) => type === 'get').value = history
        .slice(4500)
        .find(({ type, end }) => type === 'put' && end !== Infinity).value
      assert.ok(!checkLinearizable(history).ok)
    })
  }

  it('gives the known verdicts on the histories recorded for Porcupine (skipped where they are absent)', function () {
    if (!existsSync(RECORDED)) this.skip()
    for (const name of ['c01-ok', 'c01-bad', 'c10-ok', 'c10-bad']) {
      assert.equal(
        checkLinearizable(readRecorded(`${name}.txt`), { initial: '' }).ok,
        name.endsWith('ok'),
        name
      )
    }
  })
})
