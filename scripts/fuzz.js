// Lets a guest send nonsense to three peers in this process, whose heap the npm script caps.
// Usage: npm run fuzz [-- [--seed N] [--seconds N]]
import { monitorEventLoopDelay } from 'node:perf_hooks'
import { parseArgs } from 'node:util'
import { fuzzAsGuest } from '../test/support/fuzz-guest.js'

const { values } = parseArgs({
  options: { seed: { type: 'string', default: '1' }, seconds: { type: 'string', default: '600' } }
})
const endsAt = performance.now() + Number(values.seconds) * 1000
const delays = monitorEventLoopDelay()
console.log(`Seed ${values.seed}, for ${values.seconds} s.`)
const tally = await fuzzAsGuest(Number(values.seed), round => {
  if (round === 0) delays.enable()
  return performance.now() < endsAt
})
console.table(Object.fromEntries([...tally].sort()))
const peakMb = Math.round(process.resourceUsage().maxRSS / 1024)
console.log(`Passed. Longest turn ${Math.round(delays.max / 1e6)} ms, peak memory ${peakMb} MB.`)
