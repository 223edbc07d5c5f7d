import type { CallOptions } from '../../../api.js'
import { layerHostOf } from '../../../core/client/layer-host.js'
import { sum } from '../../../model/balance/loads.js'
import { inSlices } from '../../pace.js'
import type { SelectPlan } from '../api.js'
import type { Condition } from '../condition.js'
import { countCells } from '../grid/grid.js'
import { MAX_WORKER_FAILURES, PIECES_IN_A_STEP } from '../limits.js'
import { ID_CHARS } from '../storage/format.js'
import { type Member, ownersOf } from '../storage/owners.js'
import { type Piece, piecesFor } from '../storage/pieces.js'
import { sizesOf, type StoredTable } from '../storage/stored-table.js'
import { Link, WorkerLost } from '../wire/link.js'
import { openScope, type Scope } from '../wire/scope.js'
import { host, needWorkers, sharesOf } from './shares.js'
import { interleave } from './streams.js'

export interface Selected {
  id: string
  text: string
}

/**
 * Each cell is filtered by its owner. Evening out the shares would send rows over the network only
 * to drop them.
 */
export async function* select(
  table: StoredTable,
  condition: Condition,
  options: CallOptions
): AsyncGenerator<Selected[]> {
  const { call, end } = openScope(options)
  try {
    const [survey, { members, ownerOf }] = await Promise.all([
      table.survey(call),
      ownersOf(table, call)
    ])
    needWorkers(members)
    const { pieces, hosts } = host(
      piecesFor(table.definition, survey, condition),
      members,
      ownerOf,
      table.definition.cellRows
    )
    const batches = interleave(
      sharesOf(pieces, hosts, members.length).map((share, owner) =>
        readShare(
          table,
          condition,
          share,
          [...members.slice(owner), ...members.slice(0, owner)],
          call
        )
      )
    )
    for await (const batch of batches) yield* inSlices(batch, ({ text }) => text.length)
  } finally {
    end()
  }
}

/**
 * The caller keeps track of what is left, so if a worker is lost the next one carries on from the
 * same row.
 */
async function* readShare(
  table: StoredTable,
  condition: Condition,
  share: Piece[],
  workers: readonly Member[],
  call: Scope['call']
): AsyncGenerator<Selected[]> {
  for (let failures = 0; share.length > 0; failures++) {
    const link = new Link(layerHostOf(table.handle).channels, workers[failures], call)
    try {
      while (share.length > 0) {
        const pieces = share.slice(0, PIECES_IN_A_STEP)
        const { rest, lines } = await link.ask(
          { type: 'read', table: table.definition, pieces, condition, timeout: call.timeout },
          'read'
        )
        share = [...rest, ...share.slice(PIECES_IN_A_STEP)]
        yield lines.map(line => ({ id: line.slice(0, ID_CHARS), text: line.slice(ID_CHARS) }))
      }
    } catch (error) {
      const isLastAttempt = failures + 1 >= Math.min(workers.length, MAX_WORKER_FAILURES)
      if (!(error instanceof WorkerLost) || isLastAttempt) throw error
    }
  }
}

export async function explainSelect(
  table: StoredTable,
  condition: Condition,
  call: CallOptions
): Promise<SelectPlan> {
  const survey = await table.survey(call)
  const pieces = piecesFor(table.definition, survey, condition)
  return {
    read: {
      cells: new Set(pieces.map(({ cell }) => cell)).size,
      rows: sum(pieces.map(({ rows }) => rows))
    },
    total: { cells: countCells(survey.directory.grid), rows: sum([...sizesOf(survey).values()]) }
  }
}
