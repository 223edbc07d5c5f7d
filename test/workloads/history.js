import assert from 'node:assert/strict'
import { checkLinearizable } from '../support/linearizability.js'

/** The errors that faults may cause. The first three promise that nothing was applied. */
const NOT_APPLIED = ['UNAVAILABLE', 'CONFLICT', 'FULL']
const EXPECTED = [...NOT_APPLIED, 'OUTCOME_UNKNOWN']

/** Keys of different workloads lie among each other, so each has some on most peers. */
export const spread = (kind, count) =>
  Array.from(
    { length: count },
    (_, i) => `${String.fromCharCode(97 + Math.floor((i * 26) / count))}/${kind}`
  )

/**
 * Resolves to `{ result }`, `'failed'` or `'unknown'`, and tells `onError`. Any other error is a
 * bug.
 */
export async function attempt(promise, onError) {
  try {
    return { result: await promise }
  } catch (error) {
    if (!EXPECTED.includes(error.code)) throw error
    onError?.(error)
    return NOT_APPLIED.includes(error.code) ? 'failed' : 'unknown'
  }
}

/** Resolves to what `read` makes of a snapshot. One whose holders have restarted is no answer. */
export async function fromSnapshot({ mayLoseHistory }, db, options, read) {
  const snapshot = await db.snapshot(options)
  try {
    return await read(snapshot)
  } catch (error) {
    if (error.code !== 'SNAPSHOT_LOST' || !mayLoseHistory) throw error
    throw Object.assign(new Error(error.message), { code: 'UNAVAILABLE' })
  } finally {
    void snapshot.close()
  }
}

/** Unlike any other call, a load that ends in `FULL` may have written a part. */
export function loadSome(db, entries, options) {
  let written = 0
  const onProgress = count => {
    written = count
  }
  return db.load(entries, { ...options, onProgress }).catch(error => {
    assert.ok(written === 0 || error.code !== 'UNAVAILABLE', 'A load denied what it had written')
    const mayBePartial = error.code === 'FULL' && entries.length > 1
    if (!mayBePartial) throw error
    throw Object.assign(new Error(error.message), { code: 'OUTCOME_UNKNOWN' })
  })
}

/** Records single-key operations for the linearizability check. */
export class History {
  operations = new Set()
  #stage

  constructor(stage) {
    this.#stage = stage
  }

  /**
   * `writes` are `[key, value]`, with undefined for a delete. They count as pending until `run`
   * says otherwise.
   */
  async write(writes, run) {
    const { now, onError } = this.#stage
    const operations = writes.map(([key, value]) => ({
      key,
      type: value === undefined ? 'delete' : 'put',
      value,
      start: now(),
      end: Infinity
    }))
    for (const operation of operations) this.operations.add(operation)
    const outcome = await attempt(run(), onError)
    for (const operation of operations) {
      if (outcome === 'failed') this.operations.delete(operation)
      else if (outcome !== 'unknown') operation.end = now()
    }
    return outcome
  }

  /** `run` resolves to the `[key, value]` that it read. */
  async read(run) {
    const { now, onError } = this.#stage
    const start = now()
    const outcome = await attempt(run(), onError)
    for (const [key, value] of outcome.result ?? [])
      this.operations.add({ key, type: 'get', value, start, end: now() })
    return outcome
  }

  /** A scan is a read of each of `keys`, and returns its keys in order and none twice. */
  scan(db, options, keys) {
    return this.read(async () => {
      const entries = await db.scan(options).toArray()
      const found = entries.map(entry => entry.key)
      const sorted = [...new Set(found)].sort()
      assert.deepEqual(
        found,
        options.reverse ? sorted.reverse() : sorted,
        'A scan repeated a key, or broke the order'
      )
      const values = new Map(entries.map(({ key, value }) => [key, value]))
      return keys.map(key => [key, values.get(key)])
    })
  }

  check() {
    const verdict = checkLinearizable([...this.operations])
    if (verdict.ok) return
    const near = verdict.operations.filter(
      ({ start, end }) =>
        end >= verdict.stuckAt.start - 3000 && start <= verdict.stuckAt.start + 3000
    )
    assert.fail(
      `The history of ${verdict.key} is not linearizable at ${JSON.stringify(verdict.stuckAt)}\n${near
        .slice(-60)
        .map(operation => JSON.stringify(operation))
        .join('\n')}`
    )
  }
}
