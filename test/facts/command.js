import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'

const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url))

/** Runs `rangemesh facts …`. `lines` is its output, parsed under --json. */
export function factsCommand (invite, args, input = '') {
  return new Promise(resolve => {
    const child = execFile(process.execPath, [MAIN, 'facts', ...args], { env: { ...process.env, RANGEMESH_INVITE: invite } }, (error, stdout, stderr) => {
      const lines = stdout.split('\n').slice(0, -1).map(line => args.includes('--json') ? JSON.parse(line) : line)
      resolve({ status: error?.code ?? 0, lines, stderr })
    })
    child.stdin.on('error', () => {}).end(input)
  })
}
