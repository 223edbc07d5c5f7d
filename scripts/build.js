// Compiles src/ into a fresh dist/, with the files that the compiler does not carry over.
import { spawnSync } from 'node:child_process'
import { chmodSync, cpSync, existsSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { fileURLToPath } from 'node:url'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))
rmSync('dist', { recursive: true, force: true })
const { status } = spawnSync(
  process.execPath,
  [createRequire(import.meta.url).resolve('typescript/bin/tsc')],
  { stdio: 'inherit' }
)
if (status !== 0) process.exit(status ?? 1)
cpSync('src', 'dist', { recursive: true, filter: path => !path.endsWith('.ts') })
if (existsSync('dist/programs/cli/main.js')) chmodSync('dist/programs/cli/main.js', 0o755)
writeFileSync('node_modules/.built', '')
