// Takes each safety rule out of a temporary copy of the source, and shows that one of CI's seeds
// then fails. With --catches N it looks for N such seeds, which shows the margin.
// The seed that caught a rule last is tried first, and --remember writes those down anew.
// Usage: npm run mutate [-- [--catches N] [--jobs N] [--remember] RULE…]
import { execFile } from 'node:child_process'
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { availableParallelism, tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { parseArgs, promisify } from 'node:util'
import ts from 'typescript'
import { CI_SEEDS, planOf } from '../test/simulation/scenario.js'
import { misfitsAmong, mutatedSource } from './mutate/edit.js'
import { MUTATIONS } from './mutations.js'

const root = fileURLToPath(new URL('..', import.meta.url))
const KNOWN_SEEDS = new URL('mutate/known-seeds.json', import.meta.url)
const known = JSON.parse(readFileSync(KNOWN_SEEDS))
const COMPILER_OPTIONS = { target: 'es2023', module: 'esnext', verbatimModuleSyntax: true }
/** Most hunts end within a few seeds, before the optimizing compiler has earned its keep. */
const NODE_FLAGS = ['--no-opt', '--single-threaded-gc']

function refuse(...lines) {
  console.error(lines.join('\n'))
  process.exit(2)
}

/** How likely a plan is to break a rule that `needs` these. It is a guess. */
function oddsOf(plan, needs) {
  const { peers, settings, faults, hazards, durationMs, faultGapMs, isWatched, isRush, drift } =
    plan
  const strikesOfEach = durationMs / faultGapMs / faults.length
  const steps = plan.stepKeys !== undefined
  const has = { watch: isWatched, noWatch: !isWatched, rush: isRush, drift: drift > 0, steps }
  Object.assign(has, { snapshots: plan.hasSnapshots, crowd: plan.isCrowd })
  Object.assign(has, { access: plan.access !== undefined, rotation: plan.access === 'rotation' })
  Object.assign(has, {
    zones: plan.fleet?.permanent === 8,
    weights: plan.fleet?.weights.length > 1
  })
  has.servers = [3, 4].includes(plan.fleet?.permanent) && settings.minHolders > 1
  Object.assign(has, { rules: plan.hasRules, island: plan.hasIsland })
  const traits = [...hazards, ...plan.workloads, ...Object.keys(has).filter(name => has[name])]
  const weightOf = name =>
    traits.includes(name) ? 3 : Number(faults.includes(name)) * strikesOfEach
  const canFailOver = peers >= 3 && settings.replicas >= 2
  return needs.reduce(
    (product, name) => product * (0.2 + weightOf(name)),
    canFailOver || needs.includes('crowd') ? 1 : 0.1
  )
}

/** All of CI's seeds, the most promising first. */
function seedsFor(rule) {
  const { needs } = MUTATIONS[rule]
  const seeds = Array.from({ length: CI_SEEDS }, (_, i) => i + 1)
  const ranked = seeds.map(seed => ({
    seed,
    odds: seed === known[rule] ? Infinity : oddsOf(planOf(seed), needs)
  }))
  return ranked.sort((a, b) => b.odds - a.odds).map(({ seed }) => seed)
}

async function hunt(cwd, enough, seeds) {
  const args = [...NODE_FLAGS, 'scripts/mutate/hunt.js', enough, ...seeds]
  return JSON.parse((await promisify(execFile)(process.execPath, args, { cwd })).stdout)
}

async function huntWithout(rule, copy, enough) {
  const mutation = MUTATIONS[rule]
  const built = join('dist', mutation.file.replace(/ts$/, 'js'))
  const compiled = ts.transpileModule(mutatedSource(mutation), {
    compilerOptions: COMPILER_OPTIONS
  })
  writeFileSync(join(copy, built), compiled.outputText)
  const result = await hunt(copy, enough, seedsFor(rule))
  cpSync(join(root, built), join(copy, built))
  return result
}

/** A mutant that merely stumbles over a name which no longer exists proves nothing. */
const isBroken = ({ why }) => /is not defined|is not a function/.test(why)

function report(rule, { tried, failures }) {
  const seeds = failures.map(({ seed }) => seed).join(' ')
  const broken = failures.find(isBroken)
  let verdict = `NOT CAUGHT in ${tried} seeds`
  if (broken !== undefined) verdict = `DOES NOT RUN: ${broken.why}`
  else if (failures.length > 0) verdict = `seed ${seeds} (${tried} tried): ${failures[0].why}`
  console.log(`${rule.padEnd(32)} ${verdict}`.slice(0, 140))
  return broken === undefined && failures.length > 0
}

/**
 * Takes rules from `queue` until it is empty. Returns the seeds that failed, for each one caught.
 */
async function work(queue, enough) {
  const copy = mkdtempSync(join(tmpdir(), 'rangemesh-mutant-'))
  const catches = []
  try {
    for (const path of ['dist', 'test', 'scripts', 'package.json']) {
      cpSync(join(root, path), join(copy, path), { recursive: true })
    }
    symlinkSync(join(root, 'node_modules'), join(copy, 'node_modules'), 'junction')
    while (queue.length > 0) {
      const rule = queue.shift()
      const result = await huntWithout(rule, copy, enough)
      if (!report(rule, result)) continue
      catches.push(result.failures.map(({ seed }) => seed))
      known[rule] = result.failures[0].seed
    }
  } finally {
    rmSync(copy, { recursive: true, force: true })
  }
  return catches
}

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    catches: { type: 'string', default: '1' },
    remember: { type: 'boolean' },
    jobs: { type: 'string', default: String(availableParallelism()) }
  }
})
const [enough, jobs] = [values.catches, values.jobs].map(Number)
if (![enough, jobs].every(count => Number.isInteger(count) && count > 0)) {
  refuse('--catches and --jobs each take a whole number above 0.')
}
const rules = positionals.length > 0 ? positionals : Object.keys(MUTATIONS)
const unknown = rules.find(rule => !Object.hasOwn(MUTATIONS, rule))
if (unknown !== undefined)
  refuse(`There is no rule "${unknown}". There are:`, ...Object.keys(MUTATIONS))
const misfits = misfitsAmong(MUTATIONS)
if (misfits.length > 0) refuse('Bring scripts/mutations.js in line with the source.', ...misfits)

const queue = [...rules]
const workers = Array.from({ length: Math.min(jobs, rules.length) }, () => work(queue, enough))
const catches = (await Promise.all(workers)).flat()
if (values.remember) {
  const seeds = Object.fromEntries(Object.keys(MUTATIONS).map(rule => [rule, known[rule]]))
  writeFileSync(KNOWN_SEEDS, JSON.stringify(seeds, null, 2) + '\n')
}
const { failures } = await hunt(root, Infinity, new Set(catches.flat()))
for (const { seed, why } of failures)
  console.log(`Seed ${seed} fails with every rule in place: ${why}`)
const failed = rules.length - catches.length + failures.length
console.log(`${catches.length} passed, ${failed} failed`)
process.exitCode = failed > 0 ? 1 : 0
