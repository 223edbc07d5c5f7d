// Takes each safety rule out of a temporary copy of the source, and shows that the simulation then fails.
// Usage: npm run mutate [-- RULE…]
import { spawnSync } from 'node:child_process'
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import ts from 'typescript'
import { MUTATIONS } from './mutations.js'

const SEEDS = 3000
const root = fileURLToPath(new URL('..', import.meta.url))
const rules = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(MUTATIONS)
const unknown = rules.find(rule => !Object.hasOwn(MUTATIONS, rule))
if (unknown !== undefined) {
  console.error(`There is no rule "${unknown}". The rules are ${Object.keys(MUTATIONS).join(', ')}.`)
  process.exit(2)
}

function simulate (cwd, ...args) {
  return spawnSync(process.execPath, ['scripts/simulate-faults.js', ...args], { cwd, encoding: 'utf8' })
}

/** The first failure that the simulation reports without the rule. */
function failureWithout (rule, copy) {
  const [file, before, after] = MUTATIONS[rule]
  const parts = readFileSync(join(root, 'src', file), 'utf8').split(before)
  if (parts.length !== 2) throw new Error(`src/${file} should hold this exactly once: ${before}`)
  const built = join('dist', file.replace(/ts$/, 'js'))
  const { outputText } = ts.transpileModule(parts.join(after), { compilerOptions: { target: 'es2023', module: 'esnext', verbatimModuleSyntax: true } })
  writeFileSync(join(copy, built), outputText)
  const { stdout } = simulate(copy, '--seeds', String(SEEDS), '--bail')
  cpSync(join(root, built), join(copy, built))
  const failure = /^Seed (\d+) failed: .*/m.exec(stdout)
  if (failure !== null && simulate(copy, '--seed', failure[1]).status !== 0) throw new Error(`Seed ${failure[1]} fails with every rule in place.`)
  return failure?.[0]
}

const copy = mkdtempSync(join(tmpdir(), 'rangemesh-mutant-'))
let survivors = 0
try {
  for (const path of ['dist', 'test', 'scripts', 'package.json']) cpSync(join(root, path), join(copy, path), { recursive: true })
  symlinkSync(join(root, 'node_modules'), join(copy, 'node_modules'), 'junction')
  for (const rule of rules) {
    const failure = failureWithout(rule, copy)
    if (failure === undefined) survivors++
    console.log(`${rule.padEnd(24)} ${failure?.slice(0, 110) ?? `NOT CAUGHT in ${SEEDS} seeds`}`)
  }
} finally {
  rmSync(copy, { recursive: true, force: true })
}
console.log(`${rules.length - survivors} passed, ${survivors} failed`)
process.exitCode = survivors > 0 ? 1 : 0
