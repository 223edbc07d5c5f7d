// Runs the given seeds in turn, and prints those that fail as JSON. It stops once it has enough.
// Usage: node scripts/mutate/hunt.js ENOUGH SEED…
import { runScenario } from '../../test/simulation/scenario.js'

const [enough, ...seeds] = process.argv.slice(2).map(Number)
const failures = []
let tried = 0
for (; tried < seeds.length && failures.length < enough; tried++) {
  const seed = seeds[tried]
  await runScenario(seed).catch(error => failures.push({ seed, why: error.message.split('\n')[0] }))
  await new Promise(setImmediate)
}
console.log(JSON.stringify({ tried, failures }))
