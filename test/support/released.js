// The last release, built from git history with the dependencies of its own lock file.
import { execFile } from 'node:child_process'
import { mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { createRequire } from 'node:module'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { promisify } from 'node:util'

const RELEASED_COMMIT = '621d65181115db386afb9e1273bf29559f7607e7'
const REPOSITORY = fileURLToPath(new URL('../..', import.meta.url))

/** Allow this long for the first call of `released()`, which installs and compiles. */
export const BUILD_TIMEOUT_MS = 600_000

let building

/**
 * Resolves to `{ root, bin, load }`: the package's folder, the script of its command, and a
 * function that imports one of its exports, such as `rangemesh/facts`, or a file by its relative
 * path. Builds once in a process.
 */
export function released() {
  building ??= build()
  return building
}

/** The same for the working tree, so that a test can treat both versions alike. */
export function current() {
  return packageAt(REPOSITORY)
}

export function packageAt(root) {
  const manifest = join(root, 'package.json')
  const { resolve } = createRequire(manifest)
  return {
    root,
    bin: join(root, JSON.parse(readFileSync(manifest, 'utf8')).bin.rangemesh),
    load: name => import(pathToFileURL(resolve(name)))
  }
}

async function build() {
  await run(REPOSITORY, 'git', 'cat-file', '-e', RELEASED_COMMIT).catch(cause => {
    const advice =
      'Use a git clone with its history; in a shallow one, run "git fetch --unshallow".'
    throw new Error(`The released commit ${RELEASED_COMMIT} is not here. ${advice}`, { cause })
  })
  // Outside the repository, where nothing can resolve to today's node_modules.
  const folder = mkdtempSync(join(tmpdir(), 'rangemesh-released-'))
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }))
  const [archive, root] = [join(folder, 'source.tar'), join(folder, 'package')]
  mkdirSync(root)
  await run(REPOSITORY, 'git', 'archive', '--output', archive, RELEASED_COMMIT)
  await run(root, 'tar', '-xf', archive)
  await run(
    root,
    'npm',
    'ci',
    '--include=dev',
    '--ignore-scripts',
    '--prefer-offline',
    '--no-audit'
  )
  await run(root, 'npm', 'run', 'build')
  return packageAt(root)
}

function run(cwd, command, ...args) {
  // An npm script passes its own project on in this variable.
  const env = { ...process.env, npm_config_local_prefix: undefined }
  return promisify(execFile)(command, args, { cwd, env })
}
