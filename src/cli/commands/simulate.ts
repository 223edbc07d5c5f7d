import { access, constants, writeFile } from 'node:fs/promises'
import { dirname } from 'node:path'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { type Command, Option } from 'commander'
import type { Scenario } from '../../balance/simulator.js'
import { WORKLOADS } from '../../balance/workloads.js'
import { invalid, messageOf } from '../../errors.js'
import { decimal, examples, wholeNumber } from '../flags.js'
import { note, printJson, printLines, withProgress } from '../output.js'
import { counted, formatCount } from '../text.js'

const MAX_PEERS = 4096
const OPERATIONS_A_TURN = 1000

const WORKLOAD_HELP = `
Each peer starts with 1,000 keys, and 4,000 operations are made for each peer (900 for shrink).

Workloads:
  append     each key is the largest yet
  queue      appends one and deletes the smallest, in turn
  uniform    random keys
  tenants    appends under 100 prefixes of Zipf popularity
  adversary  inserts into the heaviest peer
  shrink     deletes the smallest key`

function unwritable (error: unknown): never {
  throw invalid(`The plot cannot be written (${messageOf(error)}). Give --plot a file in a directory that you can write to.`)
}

async function simulate ({ plot: file, json, ...scenario }: Scenario & { plot?: string, json?: boolean }): Promise<void> {
  if (file !== undefined) {
    if (!/\.svg$/i.test(file)) throw invalid(`The plot is an SVG picture, but "${file}" is not named like one. Give --plot a name that ends in .svg.`)
    await access(dirname(file), constants.W_OK).catch(unwritable)
  }
  const [{ Simulator }, { Timeline }, { plot }, { columns }] = await Promise.all([
    import('../../balance/simulator.js'), import('../../balance/timeline.js'), import('../../balance/plot.js'), import('../columns.js')
  ])
  const simulator = new Simulator(scenario)
  const timeline = new Timeline(simulator)
  await withProgress(() => ({ text: counted(simulator.done, 'operation'), share: simulator.done / simulator.operations }), async () => {
    while (simulator.done < simulator.operations) {
      timeline.note(simulator.step())
      if (simulator.done % OPERATIONS_A_TURN === 0) await nextTurn()
    }
  })

  const outcome = simulator.outcome()
  await (json === true
    ? printJson(outcome)
    : printLines(columns([
        ['operations', formatCount(outcome.operations)],
        ['keys moved for each', outcome.movedPerOperation.toFixed(2)],
        ['SHIFTs', formatCount(outcome.shifts)],
        ['REORDERs', formatCount(outcome.reorders)],
        ['worst imbalance', outcome.worstImbalance.toFixed(3)]
      ], [1])))
  if (file === undefined) return
  await writeFile(file, plot(timeline)).catch(unwritable)
  note(`Wrote ${file}.`)
}

export function register (program: Command): void {
  program.command('simulate')
    .description('work out what balancing a workload would cost, without a mesh')
    .requiredOption('--peers <count>', 'how many peers', wholeNumber(1, MAX_PEERS))
    .addOption(new Option('--workload <name>', 'where keys come and go').choices(Object.keys(WORKLOADS)).makeOptionMandatory())
    .addOption(new Option('--policy <name>', 'how moves are chosen').choices(['thrifty', 'levels', 'shift-only']).default('thrifty'))
    .option('--epsilon <number>', 'no peer holds over 1+epsilon times the keys of another', decimal(0.01), 0.25)
    .option('--replicas <count>', 'holders of each key, which make a REORDER dearer', wholeNumber(1, 5), 1)
    .option('--seed <number>', 'for the workloads that are random', wholeNumber(0, 2 ** 32 - 1), 1)
    .option('--plot <file.svg>', 'also draw the loads and the imbalance over time')
    .option('--json', 'print JSON')
    .addHelpText('after', WORKLOAD_HELP)
    .addHelpText('after', examples(
      'rangemesh simulate --peers 64 --workload append --plot append.svg',
      'rangemesh simulate --peers 64 --workload append --policy levels --epsilon 0.5 --json'
    ))
    .action(simulate)
}
