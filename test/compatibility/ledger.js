// Callers that note what was acknowledged and what is still under way. Each has keys of its own in
// every range. They make only calls that every release has, and give a ttl where that is possible.
import assert from 'node:assert/strict'
import { isDeepStrictEqual } from 'node:util'

export const SPACE = 'ledger'
export const TTL_MS = 120_000
const CALLERS = 4
const KEYS_EACH = 12
const PATIENT = { timeout: 600_000 }

const keyOf = (caller, i) => `${String(i).padStart(2, '0')}/${caller}`
const opOf = ([key, value]) =>
  value === null ? { type: 'delete', key } : { type: 'put', key, value }
const after = (state, writes) =>
  Object.fromEntries(Object.entries({ ...state, ...writes }).filter(([, value]) => value !== null))

export const expires = value => value.startsWith('ttl')

/** The next call, and each set of writes that it can leave. The last is final. */
function draw(space, { random, caller, value, hasTtl }) {
  const anyKey = () => keyOf(caller, random.int(KEYS_EACH))
  const key = anyKey()
  const kind = random.pick(['twice', 'batch', hasTtl ? 'ttl' : 'batch'])
  if (kind === 'ttl') {
    const call = () => space.put(key, `ttl ${value}`, { ...PATIENT, ttl: TTL_MS })
    return { call, steps: [{ [key]: `ttl ${value}` }] }
  }
  if (kind === 'twice') {
    const values = [`first ${value}`, `second ${value}`]
    const call = () => Promise.all(values.map(it => space.put(key, it, PATIENT)))
    return { call, steps: values.map(it => ({ [key]: it })) }
  }
  const writes = { [key]: null, [anyKey()]: value, [anyKey()]: value, [anyKey()]: value }
  return { call: () => space.batch(Object.entries(writes).map(opOf), PATIENT), steps: [writes] }
}

/**
 * Fills the space, and starts the callers. Resolves to a function that gives, for each caller,
 * every state that its keys may be found in after a crash at that moment.
 */
export async function startCallers(mesh, { hasTtl }) {
  const { world } = mesh
  const { random } = world
  const possible = []
  for (let caller = 0; caller < CALLERS; caller++) {
    const space = mesh.client().db.space(SPACE)
    const keys = Array.from({ length: KEYS_EACH }, (_, i) => keyOf(caller, i))
    let state = Object.fromEntries(keys.map(key => [key, 'old']))
    await space.batch(Object.entries(state).map(opOf), PATIENT)
    possible.push([state])
    const work = async () => {
      for (let n = 0; ; n++) {
        await world.sleep(random() * 200)
        const { call, steps } = draw(space, { random, caller, value: `value ${n}`, hasTtl })
        possible[caller] = [state, ...steps.map(writes => after(state, writes))]
        await call()
        state = possible[caller].at(-1)
        possible[caller] = [state]
      }
    }
    // One that fails stops, since it no longer knows what its keys hold.
    work().catch(error => error.code === 'UNAVAILABLE' || world.fail(error))
  }
  return () => [...possible]
}

/** Resolves to the entries, if they are what `possible` allows. */
export async function checkLedger(db, possible) {
  const space = db.space(SPACE)
  const entries = await space.scan().toArray()
  for (const [caller, states] of possible.entries()) {
    const own = entries.filter(({ key }) => key.endsWith(`/${caller}`))
    const found = Object.fromEntries(own.map(({ key, value }) => [key, value]))
    assert.deepEqual(found, states.find(state => isDeepStrictEqual(state, found)) ?? states[0])
  }
  assert.equal(await space.count(), entries.length)
  return entries
}
