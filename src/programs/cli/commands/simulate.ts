import { type Command, Option } from 'commander'
import { WORKLOADS } from '../../simulator/workloads.js'
import { decimal, examples, wholeNumber } from '../flags.js'
import { actionsIn } from '../lazy.js'
import { POLICY_NAMES } from '../settings.js'

const action = actionsIn(() => import('../actions/simulate.js'))

const MAX_PEERS = 4096

const WORKLOAD_HELP = `
Each peer starts with 1,000 keys, and 4,000 operations are made for each peer (900 for shrink).

Workloads:
  append     each key is the largest yet
  queue      appends one and deletes the smallest, in turn
  uniform    random keys
  tenants    appends under 100 prefixes of Zipf popularity
  adversary  inserts into the heaviest peer
  shrink     deletes the smallest key`

export function register(program: Command): void {
  program
    .command('simulate')
    .description('work out what balancing a workload would cost, without a mesh')
    .requiredOption('--peers <count>', 'how many peers', wholeNumber(1, MAX_PEERS))
    .addOption(
      new Option('--workload <name>', 'where keys come and go')
        .choices(Object.keys(WORKLOADS))
        .makeOptionMandatory()
    )
    .addOption(
      new Option('--policy <name>', 'how moves are chosen').choices(POLICY_NAMES).default('thrifty')
    )
    .option(
      '--epsilon <number>',
      'no peer holds over 1+epsilon times the keys of another',
      decimal(0.01),
      0.25
    )
    .option(
      '--replicas <count>',
      'holders of each key, which make a REORDER dearer',
      wholeNumber(1, 5),
      1
    )
    .option(
      '--churn <count>',
      'how many times a random peer goes and a newcomer joins',
      wholeNumber(0, 900)
    )
    .option('--seed <number>', 'for the workloads that are random', wholeNumber(0, 2 ** 32 - 1), 1)
    .option('--plot <file.svg>', 'also draw the loads and the imbalance over time')
    .option('--json', 'print JSON')
    .addHelpText('after', WORKLOAD_HELP)
    .addHelpText(
      'after',
      examples(
        'rangemesh simulate --peers 64 --workload append --plot append.svg',
        'rangemesh simulate --peers 32 --workload uniform --churn 40 --plot churn.svg',
        'rangemesh simulate --peers 64 --workload append --policy levels --epsilon 0.5 --json'
      )
    )
    .action(action('simulate'))
}
