// The caller's part in a join: it shares out the reading, plans from the workers' counts, and takes
// the results.
import type { CallOptions, Mesh } from '../../../api.js'
import { layerHostOf } from '../../../core/client/layer-host.js'
import { assert } from '../../../errors.js'
import { sum } from '../../../model/balance/loads.js'
import { ownTurn } from '../../pace.js'
import type { JoinPlan, Row } from '../api.js'
import { MAX_WORKER_FAILURES } from '../limits.js'
import { Degrees } from '../plan/degrees.js'
import { planJoin, type Routes } from '../plan/join-plan.js'
import { decodeRow } from '../rows.js'
import { findTable } from '../storage/catalog.js'
import { randomIds } from '../storage/format.js'
import { type Member, ownersOf } from '../storage/owners.js'
import { piecesFor } from '../storage/pieces.js'
import { StoredTable } from '../storage/stored-table.js'
import { compareValues } from '../values.js'
import { Link, WorkerLost } from '../wire/link.js'
import type { Input } from '../wire/messages.js'
import { openScope, type Scope } from '../wire/scope.js'
import { checkColumns, checkTypes } from './join-checks.js'
import type { JoinQuery } from './join-query.js'
import { evenShares, host, needWorkers } from './shares.js'
import { interleave } from './streams.js'

interface Attempt {
  handle: Mesh
  query: JoinQuery
  lost: ReadonlySet<string>
  call: Scope['call']
}
interface Planned {
  workers: Member[]
  links: Link[]
  routes: Routes
  plan: JoinPlan
}

export function join(
  handle: Mesh,
  query: JoinQuery,
  options: CallOptions
): AsyncGenerator<Array<Record<string, Row>>> {
  return attempts(handle, query, options, async function* (attempt) {
    const { workers, links, routes, plan } = await stageAndPlan(attempt, false)
    // Every worker must have its rows sorted by destination before any other asks for them.
    await Promise.all(
      links.map(async link => await link.ask({ type: 'route', workers, routes }, 'ready'))
    )
    const results = links.map((link, worker) => resultsFrom(link, plan.loads[worker]))
    const decodeLine = (line: string) =>
      Object.fromEntries(
        line.split('\t').map((text, side) => [query.sides[side].alias, decodeRow(text)])
      )
    for await (const lines of interleave(results)) yield lines.map(decodeLine)
  })
}

export async function explainJoin(
  handle: Mesh,
  query: JoinQuery,
  options: CallOptions
): Promise<JoinPlan> {
  const plans = attempts(handle, query, options, async function* (attempt) {
    yield (await stageAndPlan(attempt, true)).plan
  })
  for await (const plan of plans) return plan
  throw new Error('A join ended without a plan.')
}

/**
 * Starts again without a worker that is lost, unless the user has had results: those would come
 * twice.
 */
async function* attempts<T>(
  handle: Mesh,
  query: JoinQuery,
  options: CallOptions,
  run: (attempt: Attempt) => AsyncIterable<T>
): AsyncGenerator<T> {
  const lost = new Set<string>()
  for (let failures = 1; ; failures++) {
    const { call, end } = openScope(options)
    let hasYielded = false
    try {
      for await (const item of run({ handle, query, lost, call })) {
        hasYielded = true
        yield item
      }
      return
    } catch (error) {
      if (hasYielded || !(error instanceof WorkerLost) || failures >= MAX_WORKER_FAILURES) {
        throw error
      }
      lost.add(error.member)
    } finally {
      end()
    }
  }
}

async function* resultsFrom(link: Link, plannedLoad: number): AsyncGenerator<string[]> {
  const load = yield* link.batches()
  assert(load === plannedLoad, 'a worker joins exactly the rows that the plan gave it')
}

async function stageAndPlan(attempt: Attempt, countOnly: boolean): Promise<Planned> {
  const {
    handle,
    query: { strategy, sides },
    call
  } = attempt
  const { workers, inputs, moved } = await shareOut(attempt)
  const links = workers.map(member => new Link(layerHostOf(handle).channels, member, call))
  const [id] = randomIds(1)
  const staged = await Promise.all(
    links.map(
      async (link, worker) =>
        await link.ask(
          { type: 'stage', join: id, inputs: inputs[worker], countOnly, timeout: call.timeout },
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
    plan: { strategy, shape, workers: workers.map(({ name }) => name), loads, lowerBound, moved }
  }
}

/** `inputs` is by worker, then by side. */
async function shareOut({
  handle,
  query,
  lost,
  call
}: Attempt): Promise<{ workers: Member[]; inputs: Input[][]; moved: number }> {
  const tables = await Promise.all(
    query.sides.map(async side => {
      const table = new StoredTable(handle, await findTable(handle, side.table, call))
      const [survey, owners] = await Promise.all([table.survey(call), ownersOf(table, call)])
      checkColumns(side, survey)
      await ownTurn()
      return {
        side,
        definition: table.definition,
        cells: piecesFor(table.definition, survey, side.condition),
        ...owners
      }
    })
  )
  // By name, since the order of the ranges changes as the mesh balances.
  const workers = tables[0].members
    .filter(({ id }) => !lost.has(id))
    .sort((a, b) => compareValues(a.name, b.name))
  needWorkers(workers)
  const evened: Array<ReturnType<typeof evenShares>> = []
  for (const { cells, ownerOf, definition } of tables) {
    await ownTurn()
    evened.push(evenShares(host(cells, workers, ownerOf, definition.cellRows), workers.length))
  }
  const inputs = workers.map((_, worker) =>
    tables.map(({ side: { condition, keys }, definition }, input) => ({
      table: definition,
      pieces: evened[input].shares[worker],
      condition,
      keys
    }))
  )
  return { workers, inputs, moved: sum(evened.map(({ moved }) => moved)) }
}
