// Finds the bug in naive-queue.js, replays it, and then tries the mended queue.js.
// Usage: node examples/job-queue/run.js [SEEDS]
import assert from 'node:assert/strict'
import { simulate } from 'rangemesh/testing'
import { naiveQueue } from './naive-queue.js'
import { payday } from './payday.js'
import { jobQueue } from './queue.js'

const failureOf = run =>
  run.then(
    () => assert.fail('The bug was not found'),
    error => error
  )

const found = await failureOf(simulate({ seeds: 100, faults: true }, payday(naiveQueue)))
console.log(`Seed ${found.seed} breaks the naive queue: ${found.message.split('\n')[0]}`)
for (const { at, who, what } of found.timeline) {
  console.log(`${at.toFixed(1).padStart(9)} ms  ${who.padEnd(9)} ${what}`)
}

const again = await failureOf(simulate({ seed: found.seed, faults: true }, payday(naiveQueue)))
assert.deepEqual(again.timeline, found.timeline)
console.log('The replay is the same.')

const seeds = Number(process.argv[2] ?? 100)
await simulate({ seeds, faults: true }, payday(jobQueue))
console.log(`The mended queue passes ${seeds} seeds.`)
