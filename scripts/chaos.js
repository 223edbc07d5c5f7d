// Faults on real processes, with the histories checked. Usage: npm run chaos -- [--minutes N]
// [--seed N]
import { parseArgs } from 'node:util'
import { runChaos } from '../test/chaos/chaos.js'

const { values } = parseArgs({
  options: {
    minutes: { type: 'string', default: '1' },
    seed: { type: 'string', default: String(Date.now() % 1e6) }
  }
})
const [minutes, seed] = [Number(values.minutes), Number(values.seed)]
if (!(minutes > 0) || !Number.isInteger(seed)) {
  console.error('Usage: npm run chaos -- [--minutes N] [--seed N]')
  process.exit(2)
}
console.log(`Seed ${seed}, ${minutes} min.`)
const { steps, faults, errors, shifts, watchesLost } = await runChaos({
  seed,
  durationMs: minutes * 60_000,
  log: console.error
})
console.log(
  `Passed: ${steps} steps, ${faults} faults, ${shifts} SHIFTs, ${errors} requests failed or timed out, ${watchesLost} watches lost.`
)
