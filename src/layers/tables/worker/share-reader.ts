import type { CallOptions, Mesh } from '../../../api.js'
import { sum } from '../../../model/balance/loads.js'
import { ITEM_WORK } from '../../pace.js'
import { MAX_COORDINATE_CHARS } from '../limits.js'
import type { Directory } from '../storage/format.js'
import { MoveLog } from '../storage/moves.js'
import type { Piece } from '../storage/pieces.js'
import { type FoundRow, readStep } from '../storage/read-step.js'
import { gridsOf, StoredTable } from '../storage/stored-table.js'
import type { Share } from '../wire/messages.js'
import type { Scratch } from './scratch.js'

const POINT_BYTES = 3 * MAX_COORDINATE_CHARS

/** Reads one table for a caller, and on that caller's account. */
export class ShareReader {
  readonly table: StoredTable
  readonly #moves: MoveLog | undefined
  readonly #scratch: Scratch
  #directory: Directory | undefined

  constructor(handle: Mesh, share: Share, scratch: Scratch) {
    this.table = StoredTable.borrowed(handle, share)
    this.#moves = MoveLog.since(this.table, share.since, scratch)
    this.#scratch = scratch
  }

  /** Each row comes with its values in `columns`. */
  async step(
    { pieces, condition, keep }: Share,
    call: CallOptions,
    columns?: readonly string[]
  ): Promise<{ found: FoundRow[]; rest: Piece[] }> {
    const meter = this.#scratch
    const directory = await meter.reading(1, () => this.table.knownDirectory(call))
    if (directory !== this.#directory) {
      meter.keep(POINT_BYTES * (pointsIn(directory) - pointsIn(this.#directory)))
      this.#directory = directory
      await meter.pace(ITEM_WORK * pointsIn(directory))
    }
    await meter.pace(8 * ITEM_WORK + pieces.length)
    const wanted = { columns, keep, moves: this.#moves, meter }
    return await readStep(this.table, pieces, condition, call, wanted)
  }
}

function pointsIn(directory: Directory | undefined): number {
  if (directory === undefined) return 0
  return sum(gridsOf(directory).flatMap(grid => grid.map(({ points }) => points.length)))
}
