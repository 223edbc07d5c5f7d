// What many invites, rules and encryption cost. The two sides of each ratio take turns.
import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { connect, createPeer } from 'rangemesh'
import { keyOf, quantile, sustain, timed } from '../bench/timing.js'
import { anyOf, withMesh } from './mesh.js'

const median = all =>
  quantile(
    all.toSorted((a, b) => a - b),
    0.5
  )

/** The medians of what `sides` give in each round, and the median of the second over the first. */
async function compare(rounds, ...sides) {
  const results = []
  // The first round warms up.
  for (let round = 0; round <= rounds; round++) results.push([await sides[0](), await sides[1]()])
  const of = pick => median(results.slice(1).map(pick))
  return { base: of(([a]) => a), with: of(([, b]) => b), ratio: of(([a, b]) => b / a) }
}

const rulesOf = name => [
  { space: 'chat', prefix: ['general'], access: 'read' },
  { space: 'chat', prefix: ['general', null, name], access: 'write' }
]

async function withInvites(count, work) {
  return withMesh({ peers: 3 }, 0, async (cluster, db) => {
    const create = name => db.createInvite({ name, rules: rulesOf(name) })
    let all
    const names = Array.from({ length: count }, (_, i) => `user ${i}`)
    const ms = await timed(async () => (all = await Promise.all(names.map(create))))
    const opening = async open => {
      let handle
      const ms = await timed(async () => (handle = await open()))
      await handle.close()
      await db.settled()
      return ms
    }
    let made = 0
    return work(ms, {
      'connect, ms': () => opening(() => connect(cluster.invite)),
      'connect as a guest, ms': () => opening(() => connect(all[anyOf(count)])),
      'createInvite, ms': () => timed(() => create(`later ${made++}`)),
      'join, ms': () => opening(() => createPeer({ join: cluster.invite }))
    })
  })
}

/** A mesh with ten invites, beside one with `count`. */
export function invites(count = 10_000) {
  return withInvites(10, (_, few) =>
    withInvites(count, async (ms, many) => {
      const result = { 'making them all, ms': ms }
      for (const what of Object.keys(few)) result[what] = await compare(9, few[what], many[what])
      return result
    })
  )
}

/** Calls a second with values of 1 KiB, in a plain space and an encrypted one. */
export function encryption(ms = 500) {
  const KEYS = 2000
  const value = randomBytes(1024)
  return withMesh({ peers: 3 }, 0, async (_, db) => {
    const spaces = [{}, { secret: randomBytes(32) }].map((options, i) =>
      db.space(`${i}`, { values: 'bytes', ...options })
    )
    // One range after another would be the busy one, and keep moving.
    await db.configure({ slack: 1_000_000 })
    for (const space of spaces) {
      await space.load(Array.from({ length: KEYS }, (_, i) => ({ key: keyOf(i), value })))
    }
    const calls = {
      put: space => space.put(keyOf(anyOf(KEYS)), value),
      get: async space => assert.equal((await space.get(keyOf(anyOf(KEYS)))).length, 1024)
    }
    const result = {}
    for (const [name, call] of Object.entries(calls)) {
      for (const inFlight of [1, 64]) {
        const rateOf = space => async () => (await sustain(inFlight, ms, () => call(space))).rate
        result[`${name}-${inFlight}`] = await compare(7, ...spaces.map(rateOf))
      }
    }
    return result
  })
}
