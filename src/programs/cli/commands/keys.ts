// get, put, increment, delete, scan, count, clear, watch, lock and spaces.
import { type Command, Option } from 'commander'
import type { Bounds } from '../../../api.js'
import { examples, milliseconds, signedNumber, wholeNumber } from '../flags.js'
import { actionsIn } from '../lazy.js'
import { keyCommand, meshCommand, spaceCommand } from '../mesh-flags.js'

const keys = actionsIn(() => import('../actions/keys.js'))
const ranges = actionsIn(() => import('../actions/ranges.js'))
const locking = actionsIn(() => import('../actions/lock.js'))

const BOUNDS = {
  prefix: 'keys that start with this',
  gt: 'keys after this',
  gte: 'keys from this on',
  lt: 'keys before this',
  lte: 'keys up to and with this'
} satisfies Record<keyof Bounds, string>

function rangeCommand(program: Command, name: string): Command {
  const command = keyCommand(program, name).optionsGroup(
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
        'rangemesh scan --prefix log/ --reverse --limit 10 --json',
        `rangemesh scan --space readings --keys tuple --prefix '["attic"]'`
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
      new Option(
        '--all',
        'delete every key of --space, or else outside the named spaces'
      ).conflicts(Object.keys(BOUNDS))
    )
    .addHelpText(
      'after',
      examples('rangemesh clear --prefix log/ --lt log/2025 --dir ./data', 'rangemesh clear --all')
    )
    .action(ranges('clear'))

  rangeCommand(program, 'watch')
    .description('print each change as it is made')
    .option('--initial', 'first print what is there as puts, and then "ready"')
    .option('--since <cursor>', 'first print what has changed since a cursor that --json printed')
    .addHelpText(
      'after',
      examples('rangemesh watch --prefix chat/ --dir ./data', 'rangemesh watch --initial --json')
    )
    .action(ranges('watch'))
}

export function register(program: Command): void {
  keyCommand(program, 'get <key>')
    .description('print the value of a key')
    .option('--raw', 'add no line feed, so that a pipe or a file gets the exact bytes')
    .addHelpText(
      'after',
      examples(
        'rangemesh get city/NO/Oslo --dir ./data',
        'rangemesh get notes/today --raw > today.txt'
      )
    )
    .action(keys('get'))

  keyCommand(program, 'put <key> [value]')
    .description('store a value; without one, what is on standard input')
    .option('--ttl <time>', 'delete the key after this long, such as 30s, 12h or 7d', milliseconds)
    .addHelpText(
      'after',
      examples(
        'rangemesh put city/NO/Oslo 580000 --dir ./data',
        'rangemesh put notes/today < today.txt',
        'rangemesh put 7 ada --space sessions --ttl 30m',
        'rangemesh put -- offset --5'
      )
    )
    .action(keys('put'))

  keyCommand(program, 'increment <key>')
    .description('add to the number at a key, and print the sum; an absent key counts as 0')
    .argument('[by]', 'the number to add', signedNumber, 1)
    .option('--ttl <time>', 'if the key is absent, delete it after this long', milliseconds)
    .addHelpText(
      'after',
      examples('rangemesh increment visits --dir ./data', 'rangemesh increment stock/7 -2')
    )
    .action(keys('increment'))

  keyCommand(program, 'delete <key>')
    .description('delete a key, if it exists')
    .addHelpText('after', examples('rangemesh delete city/NO/Oslo --dir ./data'))
    .action(keys('deleteKey'))

  registerRanges(program)

  spaceCommand(program, 'lock <name> <command...>')
    .description('run a command on one machine at a time; --timeout bounds the wait for its turn')
    .option(
      '--ttl <time>',
      'how long the lock outlasts a holder that dies (default: 10s)',
      milliseconds
    )
    .addHelpText(
      'after',
      '\nThe command and all that it has started are ended before the lock passes on.\n' +
        examples(
          'rangemesh lock nightly --dir ./data -- ./backup.sh --full',
          'rangemesh lock migrate --timeout 5s -- npm run migrate'
        )
    )
    .action(locking('lock'))

  meshCommand(program, 'spaces')
    .description('list the named spaces that hold a key')
    .addHelpText('after', examples('rangemesh spaces --dir ./data'))
    .action(keys('spaces'))
}
