// The caller's part in a join: it shares out the reading, plans from the workers' counts, and takes
// the results.
import type { CallOptions, Mesh } from '../../../api.js'
import { layerHostOf } from '../../../core/client/layer-host.js'
import { sum } from '../../../model/balance/loads.js'
import { ownTurn } from '../../pace.js'
import type { JoinPlan } from '../api.js'
import { Degrees } from '../plan/degrees.js'
import { planJoin, type Routes } from '../plan/join-plan.js'
import { findTable } from '../storage/catalog.js'
import { randomIds } from '../storage/format.js'
import type { Member } from '../storage/owners.js'
import { piecesMatching } from '../storage/pieces.js'
import { StoredTable } from '../storage/stored-table.js'
import { compareValues } from '../values.js'
import { Link } from '../wire/link.js'
import type { Input } from '../wire/messages.js'
import { AS_FOUND, type Asked } from './asked.js'
import { type Attempt, attempts, type Running } from './attempts.js'
import { checkColumns, checkTypes } from './join-checks.js'
import type { JoinQuery } from './join-query.js'
import { type Output, outputFor, resultsFrom } from './shaping.js'
import { evenShares, host, sharesOf } from './shares.js'
import { workersFor } from './workers.js'

interface JoinAttempt extends Attempt {
  handle: Mesh
  query: JoinQuery
  asked: Asked
}
interface Planned {
  workers: Member[]
  links: Link[]
  routes: Routes
  plan: JoinPlan
  output: Output
}

export function join(
  handle: Mesh,
  query: JoinQuery,
  asked: Asked,
  running: Running
): AsyncGenerator<unknown[]> {
  return attempts(handle, running, async function* (attempt) {
    const planned = await stageAndPlan({ ...attempt, handle, query, asked }, false)
    const { workers, links, routes, plan, output } = planned
    // Every worker must have its rows sorted by destination before any other asks for them.
    await Promise.all(
      links.map(async link => await link.ask({ type: 'route', workers, routes }, 'ready'))
    )
    yield* resultsFrom({ workers, links, loads: plan.loads }, output)
  })
}

export async function explainJoin(
  handle: Mesh,
  query: JoinQuery,
  options: CallOptions
): Promise<JoinPlan> {
  const plans = attempts(handle, { call: options }, async function* (attempt) {
    yield (await stageAndPlan({ ...attempt, handle, query, asked: AS_FOUND }, true)).plan
  })
  for await (const plan of plans) return plan
  throw new Error('A join ended without a plan.')
}

async function stageAndPlan(attempt: JoinAttempt, countOnly: boolean): Promise<Planned> {
  const {
    handle,
    query: { strategy, sides },
    call
  } = attempt
  const { workers, inputs, moved, output } = await shareOut(attempt)
  const links = workers.map(member => new Link(layerHostOf(handle).channels, member, call))
  const [id] = randomIds(1)
  const staged = await Promise.all(
    links.map(
      async (link, worker) =>
        await link.ask(
          { type: 'stage', query: id, inputs: inputs[worker], countOnly, timeout: call.timeout },
          'staged'
        )
    )
  )
  checkTypes(sides, staged)

  const degrees = new Degrees()
  for (const reply of staged) {
    await ownTurn()
    degrees.merge(reply.degrees)
  }
  const rowsOf = (input: number): number => sum(staged.map(reply => reply.inputs[input].rows))
  const otherRows = sides[0].keys.map(({ axis }) =>
    sum(sides.map((side, input) => (input > 0 && side.keys[0].axis === axis ? rowsOf(input) : 0)))
  )
  const { routes, loads, lowerBound } = await planJoin({
    strategy,
    workers: workers.length,
    degrees,
    otherRows
  })
  const shape = routes.shape.slice(0, otherRows.length)
  return {
    workers,
    links,
    routes,
    output,
    plan: { strategy, shape, workers: workers.map(({ name }) => name), loads, lowerBound, moved }
  }
}

/** `inputs` is by worker, then by side. */
async function shareOut({
  handle,
  query,
  asked,
  lost,
  call
}: JoinAttempt): Promise<{ workers: Member[]; inputs: Input[][]; moved: number; output: Output }> {
  const tables = await Promise.all(
    query.sides.map(async side => {
      const definition = await findTable(handle, side.table, call, query.snapshot)
      const table = new StoredTable(handle, definition, query.snapshot)
      const [survey, owners] = await Promise.all([
        table.survey(call),
        workersFor(table, { call, lost })
      ])
      const source = { alias: side.alias, definition, tally: survey.tally }
      checkColumns(side, source)
      await ownTurn()
      const cells = await piecesMatching(table, survey, side.condition, call)
      return { side, ...source, since: survey.moves, loan: table.loan, cells, ...owners }
    })
  )
  const output = outputFor(asked, tables)
  // By name, since the order of the ranges changes as the mesh balances.
  const workers = tables[0].workers.sort((a, b) => compareValues(a.name, b.name))
  const evened: Array<ReturnType<typeof evenShares>> = []
  for (const { cells, ownerOf, definition } of tables) {
    await ownTurn()
    const hosted = host(cells, workers, ownerOf, definition.cellRows)
    evened.push(
      query.evensReading
        ? evenShares(hosted, workers.length)
        : { shares: sharesOf(hosted.pieces, hosted.hosts, workers.length), moved: 0 }
    )
  }
  const inputs = workers.map((_, worker) =>
    tables.map(({ side: { condition, keys, optional }, definition, since, loan }, input) => ({
      table: definition,
      pieces: evened[input].shares[worker],
      condition,
      keep: output.keep?.[input],
      since,
      loan,
      keys,
      optional
    }))
  )
  return { workers, inputs, moved: sum(evened.map(({ moved }) => moved)), output }
}
