// Runs the real core under seeded faults. See docs/guarantees.md.
import { parseArgs } from 'node:util'
import { BRANCHES } from '../dist/core/runtime/branches.js'
import { CI_SEEDS, replayHint, runScenario, runSeeds } from '../test/simulation/scenario.js'

/** A few hundred seeds other than CI's may miss a rare branch by chance. */
const ENOUGH_FOR_EVERY_BRANCH = 2000

const { values } = parseArgs({
  options: {
    seeds: { type: 'string', default: '500' },
    from: { type: 'string', default: '1' },
    seed: { type: 'string' },
    trace: { type: 'boolean' },
    bail: { type: 'boolean' }
  }
})
const [count, first] =
  values.seed === undefined ? [Number(values.seeds), Number(values.from)] : [1, Number(values.seed)]
if (!Number.isInteger(count) || count < 1 || !Number.isInteger(first)) {
  console.error(
    'Usage: npm run simulate:faults -- [--seeds N] [--from FIRST] [--bail] | --seed N [--trace]'
  )
  process.exit(2)
}

if (values.seed !== undefined) {
  const { events, epoch } = await runScenario(first, {
    trace: values.trace ? console.log : undefined
  })
  console.log(`Seed ${first} passed: ${events} events, ${epoch} layouts.`)
} else {
  const summary = await runSeeds(first, count, {
    onFailure(seed, error) {
      console.log(
        `Seed ${seed} failed: ${error.message.split('\n')[0].slice(0, 300)}\n  ${replayHint(seed)}`
      )
      return values.bail
    },
    onProgress: done => process.stderr.isTTY && process.stderr.write(`${done} of ${count}\r`)
  })
  for (const branch of BRANCHES)
    console.log(`${String(summary.reached.get(branch) ?? 0).padStart(9)}  ${branch}`)
  const hasSeedsOfCi = first === 1 && count >= CI_SEEDS
  const shouldReachAll = hasSeedsOfCi || count >= ENOUGH_FOR_EVERY_BRANCH
  const missed =
    shouldReachAll && summary.failed === 0
      ? BRANCHES.filter(branch => !summary.reached.has(branch))
      : []
  if (missed.length > 0) console.log(`Never reached: ${missed.join(', ')}`)
  console.log(
    `${summary.events} events; ${summary.watchesLost} watches ended with WATCH_LOST.\n${summary.passed} passed, ${summary.failed} failed`
  )
  process.exitCode = summary.failed + missed.length > 0 ? 1 : 0
}
