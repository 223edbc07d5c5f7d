import type { CallOptions } from '../../../api.js'
import { layerHostOf } from '../../../core/client/layer-host.js'
import { sum } from '../../../model/balance/loads.js'
import { inSlices } from '../../pace.js'
import type { SelectPlan } from '../api.js'
import { checkCondition } from '../column-checks.js'
import type { Condition } from '../condition.js'
import { countCells } from '../grid/grid.js'
import { MAX_WORKER_FAILURES, PIECES_IN_A_STEP } from '../limits.js'
import { openScope, type Scope } from '../scope.js'
import { ID_CHARS, randomIds } from '../storage/format.js'
import type { Member } from '../storage/owners.js'
import { piecesMatching } from '../storage/pieces.js'
import { sizesOf, type StoredTable, type Survey } from '../storage/stored-table.js'
import { Link, WorkerLost } from '../wire/link.js'
import type { Share } from '../wire/messages.js'
import type { Asked } from './asked.js'
import { type Attempt, attempts, type Running } from './attempts.js'
import { outputFor, resultsFrom } from './shaping.js'
import { host, sharesOf } from './shares.js'
import { interleave } from './streams.js'
import { workersFor } from './workers.js'

export interface Selected {
  id: string
  text: string
}

/** The rows that a condition matches, from the moment of a survey on. */
interface Search {
  table: StoredTable
  survey: Survey
  condition: Condition
  /** The only columns that are wanted. */
  keep?: string[]
}

export async function* select(
  table: StoredTable,
  condition: Condition,
  asked: Asked,
  running: Running
): AsyncGenerator<unknown[]> {
  async function prepare(call: CallOptions) {
    const survey = await table.survey(call)
    const known = { definition: table.definition, tally: survey.tally }
    checkCondition(known, condition)
    const output = outputFor(asked, [known])
    return { output, search: { table, survey, condition, keep: output.keep?.[0] } }
  }
  if (asked.group === undefined && asked.order.length === 0) {
    const { output, search } = await prepare(running.call)
    for await (const batch of find(search, running.call)) {
      yield batch.map(({ text }) => output.decode(text))
    }
    return
  }
  yield* attempts(table.handle, running, async function* (attempt) {
    const { call } = attempt
    const { output, search } = await prepare(call)
    const all = await shareOut(search, attempt)
    // A worker with nothing to read would only add round trips.
    const busy = all.filter(({ share }) => share.pieces.length > 0)
    const team = busy.length > 0 ? busy : all.slice(0, 1)
    const workers = team.map(({ worker }) => worker)
    const links = workers.map(worker => new Link(layerHostOf(table.handle).channels, worker, call))
    const request = { type: 'select' as const, query: randomIds(1)[0], timeout: call.timeout }
    await Promise.all(links.map((link, i) => link.ask({ ...request, ...team[i].share }, 'ready')))
    yield* resultsFrom({ workers, links }, output)
  })
}

export async function* find(search: Search, options: CallOptions): AsyncGenerator<Selected[]> {
  const { call, end } = openScope(options)
  try {
    const team = await shareOut(search, { call, lost: new Set() })
    const workers = team.map(({ worker }) => worker)
    const batches = interleave(
      team.map(({ share }, owner) =>
        readShare(search.table, share, [...workers.slice(owner), ...workers.slice(0, owner)], call)
      )
    )
    for await (const batch of batches) yield* inSlices(batch, ({ text }) => text.length)
  } finally {
    end()
  }
}

/**
 * Each cell is filtered by its owner. Evening out the shares would send rows over the network only
 * to drop them.
 */
async function shareOut(
  { table, survey, condition, keep }: Search,
  attempt: Attempt
): Promise<Array<{ worker: Member; share: Share }>> {
  const [cells, { workers, ownerOf }] = await Promise.all([
    piecesMatching(table, survey, condition, attempt.call),
    workersFor(table, attempt)
  ])
  const { pieces, hosts } = host(cells, workers, ownerOf, table.definition.cellRows)
  return sharesOf(pieces, hosts, workers.length).map((own, at) => ({
    worker: workers[at],
    share: {
      table: table.definition,
      pieces: own,
      condition,
      keep,
      since: survey.moves,
      loan: table.loan
    }
  }))
}

/**
 * The caller keeps track of what is left, so if a worker is lost the next one carries on from the
 * same row.
 */
async function* readShare(
  table: StoredTable,
  share: Share,
  workers: readonly Member[],
  call: Scope['call']
): AsyncGenerator<Selected[]> {
  let left = share.pieces
  const lost = new Set<string>()
  for (let failures = 0; left.length > 0; failures++) {
    const worker = workers.at(failures) ?? (await workersFor(table, { call, lost })).workers[0]
    const link = new Link(layerHostOf(table.handle).channels, worker, call)
    try {
      while (left.length > 0) {
        const pieces = left.slice(0, PIECES_IN_A_STEP)
        const { rest, lines } = await link.ask(
          { type: 'read', ...share, pieces, timeout: call.timeout },
          'read'
        )
        left = [...rest, ...left.slice(PIECES_IN_A_STEP)]
        yield lines.map(line => ({ id: line.slice(0, ID_CHARS), text: line.slice(ID_CHARS) }))
      }
    } catch (error) {
      if (!(error instanceof WorkerLost) || failures + 1 >= MAX_WORKER_FAILURES) throw error
      lost.add(worker.id)
    }
  }
}

export async function explainSelect(
  table: StoredTable,
  condition: Condition,
  call: CallOptions
): Promise<SelectPlan> {
  const survey = await table.survey(call)
  checkCondition({ definition: table.definition, tally: survey.tally }, condition)
  const pieces = await piecesMatching(table, survey, condition, call)
  return {
    read: {
      cells: new Set(pieces.map(({ cell }) => cell)).size,
      rows: sum(pieces.map(({ rows }) => rows))
    },
    total: { cells: countCells(survey.directory.grid), rows: sum([...sizesOf(survey).values()]) }
  }
}
