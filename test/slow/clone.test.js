import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import {
  cpSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync
} from 'node:fs'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { workspace } from '../support/command-line.js'

const ours = name => fileURLToPath(new URL(`../../${name}`, import.meta.url))

/** It has the real scripts, and a source of one line. */
describe('a clone', () => {
  const path = workspace()
  const clone = name => path('clone', name)
  const env = cache => ({
    ...process.env,
    npm_config_cache: path(cache),
    npm_config_offline: 'true'
  })
  /** Each new cache makes it the first npx. `script` gives it a terminal. */
  const inTerminal = (line, cache) =>
    promisify(execFile)('script', ['-qec', line, '/dev/null'], { cwd: clone(''), env: env(cache) })

  before(() => {
    const { name, version, type, bin, scripts } = JSON.parse(readFileSync(ours('package.json')))
    cpSync(ours('scripts'), clone('scripts'), { recursive: true })
    mkdirSync(clone('src/programs/cli/actions'), { recursive: true })
    mkdirSync(clone('node_modules'))
    for (const tool of ['node_modules/typescript', 'node_modules/esbuild']) {
      symlinkSync(ours(tool), clone(tool))
    }
    writeFileSync(clone('package.json'), JSON.stringify({ name, version, type, bin, scripts }))
    const compilerOptions = { rootDir: 'src', outDir: 'dist', noCheck: true }
    writeFileSync(clone('tsconfig.json'), JSON.stringify({ compilerOptions }))
    const actions = ['keys', 'ranges', 'status'].map(name => `programs/cli/actions/${name}`)
    for (const file of ['index', 'gone', 'programs/cli/main', ...actions]) {
      writeFileSync(clone(`src/${file}.ts`), '#!/usr/bin/env node\nconsole.log("It runs")')
    }
  })

  it('is built by npx only if it is not yet, which npx then says', async () => {
    assert.match((await inTerminal('npx rangemesh', 'first')).stdout, /Building….*It runs/s)
    const builtAt = () => statSync(clone('dist/index.js')).mtimeMs
    const before = builtAt()
    assert.match((await inTerminal('npx rangemesh', 'second')).stdout, /It runs/)
    assert.equal(builtAt(), before)
  })

  it('keeps nothing in dist/ whose source is gone', async () => {
    rmSync(clone('src/gone.ts'))
    await inTerminal('npm run build', 'first')
    assert.deepEqual(readdirSync(clone('dist')), ['index.js', 'programs'])
  })
})
