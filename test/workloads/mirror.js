import assert from 'node:assert/strict'
import { attempt } from './history.js'

/**
 * Follows `bounds` from what is there, for a short while. `onChange(change, earlier)` sees each
 * event with the one before it for that key. Resolves to what was there, once that was complete.
 */
export async function mirror(stage, db, bounds, onChange) {
  const { random, sleep, onError } = stage
  const { result: watch } = await attempt(db.watch({ ...bounds, initial: true }), onError)
  if (watch === undefined) return undefined
  const latest = new Map()
  let initial
  sleep(300 + 1200 * random()).then(() => watch.close())
  // Changes pile up before, and between, the pages of what is there.
  await sleep(300 * random())
  try {
    for await (const change of watch) {
      if (change.type === 'ready') {
        assert.equal(initial, undefined, 'A watch was ready twice')
        initial = new Map(latest)
        continue
      }
      const earlier = latest.get(change.key)
      assert.ok(initial ?? (change.type === 'put' && !earlier), 'A change came before "ready"')
      onChange(change, earlier)
      latest.set(change.key, change)
    }
  } catch (error) {
    if (error.code !== 'WATCH_LOST' || !(stage.mayLoseHistory || stage.hasShortLog)) throw error
  }
  return initial
}
