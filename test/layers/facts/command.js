import { run } from '../../support/command-line.js'

/** Runs `rangemesh facts …`. `lines` is its output, parsed under --json. */
export async function factsCommand(invite, args, input) {
  const { status, stdout, stderr } = await run(['facts', ...args], { invite, input })
  return {
    status,
    stderr,
    lines: stdout
      .split('\n')
      .slice(0, -1)
      .map(line => (args.includes('--json') ? JSON.parse(line) : line))
  }
}
