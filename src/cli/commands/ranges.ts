// scan, count, clear and watch.
import { type Command, Option } from 'commander'
import type { Bounds } from '../../api.js'
import { invalid } from '../../errors.js'
import { examples, wholeNumber } from '../flags.js'
import { meshCommand, type MeshFlags, withMesh } from '../mesh.js'
import { note, print, printJson, printResult, withProgress } from '../output.js'

const BOUNDS = {
  prefix: 'keys that start with this',
  gt: 'keys after this',
  gte: 'keys from this on',
  lt: 'keys before this',
  lte: 'keys up to and with this'
} as const
const BOUND_NAMES = Object.keys(BOUNDS) as Array<keyof Bounds>

type RangeFlags = MeshFlags & Bounds

function rangeCommand (program: Command, name: string): Command {
  const command = meshCommand(program, name).optionsGroup('Bounds (all that are given apply together):')
  for (const bound of BOUND_NAMES) command.option(`--${bound} <key>`, BOUNDS[bound])
  return command.optionsGroup('Options:')
}

function boundsOf (flags: RangeFlags): Bounds {
  return Object.fromEntries(BOUND_NAMES.filter(name => flags[name] !== undefined).map(name => [name, flags[name]]))
}

async function scan (flags: RangeFlags & { reverse?: boolean, limit?: number }): Promise<void> {
  await withMesh(flags, async (mesh, call) => {
    for await (const { key, value } of mesh.scan({ ...boundsOf(flags), reverse: flags.reverse, limit: flags.limit }, call)) {
      await (flags.json === true ? printJson({ key, value }) : print(key, value))
    }
  })
}

async function count (flags: RangeFlags): Promise<void> {
  await withMesh(flags, async (mesh, call) => {
    const keys = await withProgress(() => ({ text: 'Counting…' }), async () => await mesh.count(boundsOf(flags), call))
    await printResult(flags, keys, String(keys))
  })
}

async function clear (flags: RangeFlags & { all?: boolean }): Promise<void> {
  // An empty bound is what an unset shell variable gives, and --prefix '' would take every key.
  if (flags.all !== true && Object.values(boundsOf(flags)).every(bound => bound === '')) {
    throw invalid('This would delete every key. Give a bound that is not empty, such as --prefix, or --all if you mean it.')
  }
  await withMesh(flags, async (mesh, call) => {
    await withProgress(() => ({ text: 'Deleting…' }), async () => { await mesh.clear(boundsOf(flags), call) })
  })
}

async function watch (flags: RangeFlags): Promise<void> {
  await withMesh(flags, async (mesh, call) => {
    const changes = await mesh.watch(boundsOf(flags), call)
    note('Watching. Ctrl-C stops.')
    try {
      for await (const { type, key, value } of changes) {
        await (flags.json === true ? printJson({ type, key, value }) : print(type, key, ...value === undefined ? [] : [value]))
      }
    } catch (error) {
      // Ctrl-C is how a watch is meant to end.
      if (!call.signal.aborted) throw error
    }
  })
}

export function register (program: Command): void {
  rangeCommand(program, 'scan')
    .description('list keys and their values, in order')
    .option('--reverse', 'from the last key to the first')
    .option('--limit <count>', 'stop after this many', wholeNumber(0))
    .addHelpText('after', examples('rangemesh scan --prefix city/NO/ --dir ./data', 'rangemesh scan --prefix log/ --reverse --limit 10 --json'))
    .action(scan)

  rangeCommand(program, 'count')
    .description('count keys')
    .addHelpText('after', examples('rangemesh count --dir ./data', 'rangemesh count --gte log/2025-01 --lt log/2025-02'))
    .action(count)

  rangeCommand(program, 'clear')
    .description('delete the keys within bounds')
    .addOption(new Option('--all', 'delete every key outside the named spaces').conflicts(BOUND_NAMES))
    .addHelpText('after', examples('rangemesh clear --prefix log/ --lt log/2025 --dir ./data', 'rangemesh clear --all'))
    .action(clear)

  rangeCommand(program, 'watch')
    .description('print each change as it is made')
    .addHelpText('after', examples('rangemesh watch --prefix chat/ --dir ./data', 'rangemesh watch --json'))
    .action(watch)
}
