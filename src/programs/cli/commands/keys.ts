// get, put, delete, scan, count, clear and watch.
import { type Command, Option } from 'commander'
import type { Bounds } from '../../../api.js'
import { examples, wholeNumber } from '../flags.js'
import { actionsIn } from '../lazy.js'
import { meshCommand } from '../mesh-flags.js'

const keys = actionsIn(() => import('../actions/keys.js'))
const ranges = actionsIn(() => import('../actions/ranges.js'))

const BOUNDS = {
  prefix: 'keys that start with this',
  gt: 'keys after this',
  gte: 'keys from this on',
  lt: 'keys before this',
  lte: 'keys up to and with this'
} satisfies Record<keyof Bounds, string>

function rangeCommand(program: Command, name: string): Command {
  const command = meshCommand(program, name).optionsGroup(
    'Bounds (all that are given apply together):'
  )
  for (const [bound, help] of Object.entries(BOUNDS)) command.option(`--${bound} <key>`, help)
  return command.optionsGroup('Options:')
}

function registerRanges(program: Command): void {
  rangeCommand(program, 'scan')
    .description('list keys and their values, in order')
    .option('--reverse', 'from the last key to the first')
    .option('--limit <count>', 'stop after this many', wholeNumber(0))
    .addHelpText(
      'after',
      examples(
        'rangemesh scan --prefix city/NO/ --dir ./data',
        'rangemesh scan --prefix log/ --reverse --limit 10 --json'
      )
    )
    .action(ranges('scan'))

  rangeCommand(program, 'count')
    .description('count keys')
    .addHelpText(
      'after',
      examples('rangemesh count --dir ./data', 'rangemesh count --gte log/2025-01 --lt log/2025-02')
    )
    .action(ranges('count'))

  rangeCommand(program, 'clear')
    .description('delete the keys within bounds')
    .addOption(
      new Option('--all', 'delete every key outside the named spaces').conflicts(
        Object.keys(BOUNDS)
      )
    )
    .addHelpText(
      'after',
      examples('rangemesh clear --prefix log/ --lt log/2025 --dir ./data', 'rangemesh clear --all')
    )
    .action(ranges('clear'))

  rangeCommand(program, 'watch')
    .description('print each change as it is made')
    .addHelpText(
      'after',
      examples('rangemesh watch --prefix chat/ --dir ./data', 'rangemesh watch --json')
    )
    .action(ranges('watch'))
}

export function register(program: Command): void {
  meshCommand(program, 'get <key>')
    .description('print the value of a key')
    .option('--raw', 'add no line feed after the value')
    .addHelpText(
      'after',
      examples(
        'rangemesh get city/NO/Oslo --dir ./data',
        'rangemesh get notes/today --raw > today.txt'
      )
    )
    .action(keys('get'))

  meshCommand(program, 'put <key> [value]')
    .description('store a value; without one, what is on standard input')
    .addHelpText(
      'after',
      examples(
        'rangemesh put city/NO/Oslo 580000 --dir ./data',
        'rangemesh put notes/today < today.txt',
        'rangemesh put -- offset --5'
      )
    )
    .action(keys('put'))

  meshCommand(program, 'delete <key>')
    .description('delete a key, if it exists')
    .addHelpText('after', examples('rangemesh delete city/NO/Oslo --dir ./data'))
    .action(keys('deleteKey'))

  registerRanges(program)
}
