// Large work, and much work at once, on three peers. Most figures are ratios within one run.
import { batches, thinBatch } from './core/batches.js'
import { expiry } from './core/expiry.js'
import { stalls } from './core/stalls.js'
import { join, watches } from './core/traffic.js'
import { values } from './core/values.js'

const ROWS = { watches, values, batches, thin: thinBatch, expiry, join, stalls }
export const CORE_ROWS = Object.keys(ROWS)

/** All the rows, or `only` one. `scale` multiplies the amounts of data. */
export async function core(scale = 1, only = undefined) {
  const results = {}
  for (const row of only === undefined ? CORE_ROWS : [only]) {
    console.error(`Measuring ${row}`)
    results[row] = await ROWS[row](scale)
  }
  return results
}
