// Installs and builds whatever is missing or stale, so that every npm script works on a fresh
// clone.
import { spawnSync } from 'node:child_process'
import { existsSync, readdirSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))
const changedAt = path => (existsSync(path) ? statSync(path).mtimeMs : 0)

function tell(line) {
  console.error(line)
  if (process.env.npm_command !== 'exec') return
  // npx keeps a script's output to itself.
  try {
    writeFileSync('/dev/tty', `\r${line}\n`, { flag: 'r+' })
  } catch {
    // There is no terminal.
  }
}

function run(...args) {
  // Standard output belongs to the script that follows, which may be printing JSON.
  const { status } = spawnSync(process.execPath, args, { stdio: ['ignore', 2, 2] })
  if (status !== 0) process.exit(status ?? 1)
}

if (changedAt('node_modules/.package-lock.json') < changedAt('package-lock.json')) {
  tell('Installing dependencies…')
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
  tell('Building…')
  run('scripts/build.js')
}
