// Runs the real command in a process of its own.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

export const MAIN = fileURLToPath(new URL('../../dist/programs/cli/main.js', import.meta.url))
const running = new Set()

/**
 * Starts a command, whose input stays open if it is `null`. `said` waits for output that matches,
 * and `ended` gives `{ status, stdout, stderr }`.
 */
export function launch(args, { invite = '', input = '', env, script = MAIN, detached } = {}) {
  const child = spawn(process.execPath, [script, ...args], {
    env: { ...process.env, DEBUG: '', RANGEMESH_INVITE: invite, ...env },
    detached
  })
  const output = { stdout: '', stderr: '' }
  for (const name of ['stdout', 'stderr'])
    child[name].setEncoding('utf8').on('data', text => {
      output[name] += text
    })
  // A command that refuses its flags never reads its input.
  child.stdin.on('error', () => {})
  if (input !== null) child.stdin.end(input)
  const ended = once(child, 'close')
    .then(([status]) => ({ status, ...output }))
    .finally(() => running.delete(command))

  async function said(pattern, name = 'stdout') {
    while (!pattern.test(output[name])) {
      const over = await Promise.race([once(child[name], 'data').then(() => false), ended])
      if (over && !pattern.test(output[name]))
        throw new Error(
          `The command ended without saying ${pattern}:\n${output.stdout}${output.stderr}`
        )
    }
    return pattern.exec(output[name])
  }

  const command = {
    child,
    ended,
    said,
    stop: (signal = 'SIGINT') => {
      child.kill(signal)
      return ended
    }
  }
  running.add(command)
  return command
}

export function run(args, options) {
  return launch(args, options).ended
}

/**
 * Call it inside `describe`. Gives paths in a directory that goes after the tests, as do commands
 * left running.
 */
export function workspace() {
  let dir
  before(() => {
    dir = mkdtempSync(join(tmpdir(), 'rangemesh-test-'))
  })
  after(async () => {
    await Promise.all([...running].map(command => command.stop('SIGTERM')))
    rmSync(dir, { recursive: true, force: true })
  })
  return (...names) => join(dir, ...names)
}
