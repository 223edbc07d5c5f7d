// Compiles src/ into dist/, with the files that the compiler does not carry over. It does not empty
// dist/ first, since running peers load from there.
import { spawnSync } from 'node:child_process'
import { chmodSync, cpSync, existsSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { fileURLToPath } from 'node:url'
import { bundleCommands } from './bundle-commands.js'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))
const { status } = spawnSync(
  process.execPath,
  [createRequire(import.meta.url).resolve('typescript/bin/tsc')],
  { stdio: 'inherit' }
)
if (status !== 0) process.exit(status ?? 1)
cpSync('src', 'dist', { recursive: true, filter: path => !path.endsWith('.ts') })
for (const file of readdirSync('dist', { recursive: true })) {
  const sources = [file, file.replace(/\.(js|d\.ts)$/, '.ts')]
  const hasSource = sources.some(source => existsSync(`src/${source}`))
  if (!hasSource) rmSync(`dist/${file}`, { recursive: true, force: true })
}
await bundleCommands()
chmodSync('dist/programs/cli/main.js', 0o755)
writeFileSync('node_modules/.built', '')
