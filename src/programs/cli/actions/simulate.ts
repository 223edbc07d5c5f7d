import { access, constants, writeFile } from 'node:fs/promises'
import { dirname } from 'node:path'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { invalid, messageOf } from '../../../errors.js'
import { plot } from '../../simulator/plot.js'
import { type Outcome, type Scenario, Simulator } from '../../simulator/simulator.js'
import { Timeline } from '../../simulator/timeline.js'
import { columns } from '../columns.js'
import { note, printReport, withProgress } from '../output.js'
import { counted, formatCount } from '../text.js'

const OPERATIONS_A_TURN = 1000

function unwritable(error: unknown): never {
  throw invalid(
    `The plot cannot be written (${messageOf(error)}). Give --plot a file in a directory that you can write to.`
  )
}

function outcomeLines(outcome: Outcome): string[] {
  const rows = [
    ['operations', formatCount(outcome.operations)],
    ['keys moved for each', outcome.movedPerOperation.toFixed(2)],
    ['SHIFTs', formatCount(outcome.shifts)],
    ['REORDERs', formatCount(outcome.reorders)],
    ['worst imbalance', outcome.worstImbalance.toFixed(3)]
  ]
  return columns(rows, [1])
}

export async function simulate({
  plot: file,
  json,
  ...scenario
}: Scenario & { plot?: string; json?: boolean }): Promise<void> {
  if (file !== undefined) {
    if (!/\.svg$/i.test(file)) {
      throw invalid(
        `The plot is an SVG picture, but "${file}" is not named like one. Give --plot a name that ends in .svg.`
      )
    }
    await access(dirname(file), constants.W_OK).catch(unwritable)
  }
  const simulator = new Simulator(scenario)
  const timeline = new Timeline(simulator)
  await withProgress(
    () => ({
      text: counted(simulator.done, 'operation'),
      share: simulator.done / simulator.operations
    }),
    async () => {
      while (simulator.done < simulator.operations) {
        timeline.note(simulator.step())
        if (simulator.done % OPERATIONS_A_TURN === 0) await nextTurn()
      }
    }
  )

  await printReport({ json }, simulator.outcome(), outcomeLines)
  if (file === undefined) return
  await writeFile(file, plot(timeline)).catch(unwritable)
  note(`Wrote ${file}.`)
}
