// Installs and builds whatever is missing or stale, so that every npm script works on a fresh
// clone.
import { spawnSync } from 'node:child_process'
import { existsSync, readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))
const changedAt = path => (existsSync(path) ? statSync(path).mtimeMs : 0)

function run(...args) {
  // Standard output belongs to the script that follows, which may be printing JSON.
  const { status } = spawnSync(process.execPath, args, { stdio: ['ignore', 2, 2] })
  if (status !== 0) process.exit(status ?? 1)
}

if (changedAt('node_modules/.package-lock.json') < changedAt('package-lock.json')) {
  console.error('Installing dependencies…')
  run(
    process.env.npm_execpath,
    'ci',
    '--include=dev',
    '--ignore-scripts',
    '--no-audit',
    '--no-fund',
    '--loglevel=error'
  )
}
const builtAt = existsSync('dist/index.js') ? changedAt('node_modules/.built') : 0
if (readdirSync('src', { recursive: true }).some(file => changedAt(join('src', file)) > builtAt)) {
  console.error('Building…')
  run('scripts/build.js')
}
