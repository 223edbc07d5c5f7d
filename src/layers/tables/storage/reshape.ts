// Splits and merges. Whoever writes to a table does them, and anyone can finish one that another
// began.
import type { CallOptions } from '../../../api.js'
import { ownTurn } from '../../pace.js'
import {
  type Cell,
  cellAt,
  type Coordinate,
  coordinatesOf,
  countCells,
  cut,
  everywhere,
  type Grid,
  wholeGrid
} from '../grid/grid.js'
import { mergeIntervals } from '../grid/merge.js'
import { layOut, overfullCells, splitCell } from '../grid/split.js'
import { DELTAS_BEFORE_FOLD, LEAST_FILL_ROWS, MEDIAN_SAMPLE_ROWS } from '../limits.js'
import { decodeRow, type EncodedRow } from '../rows.js'
import { transactionBatches } from './batches.js'
import { fill, sweepFills } from './fill.js'
import { type Directory, ID_CHARS, rowKey } from './format.js'
import { sweepMoves } from './moves.js'
import { ownersOf } from './owners.js'
import { cellsAround } from './pieces.js'
import { gridsOf, sizesOf, type StoredTable, type Survey } from './stored-table.js'

interface Stray {
  id: string
  text: string
  from: Cell
  to: Cell
}

export class Reshaper {
  readonly #table: StoredTable
  /** Cells whose rows were found too alike to split, with their sizes then. */
  #uniform = new Map<Cell, number>()
  #finishing: Promise<void> | undefined
  /** The version of the directory at the last look for failed fills. */
  #sweptAt = 0

  constructor(table: StoredTable) {
    this.#table = table
  }

  /** Splits and merges until the grid suits the rows. */
  async settle(call: CallOptions): Promise<void> {
    for (;;) {
      const survey = await this.#table.survey(call)
      if (survey.deltas.length >= DELTAS_BEFORE_FOLD) await this.#table.fold(survey.deltas, call)
      if (survey.directory.previous !== null) {
        await this.#finish(survey, call)
        continue
      }
      const grid = (await this.#merged(survey, call)) ?? (await this.#split(survey, call))
      if (grid !== undefined) {
        await this.#begin(survey.directory, grid, call)
        continue
      }
      if (survey.moves > 0) await sweepMoves(this.#table, call)
      const { directory } = survey
      if (directory.version > this.#sweptAt) await sweepFills(this.#table, directory, call)
      this.#sweptAt = directory.version
      return
    }
  }

  /** Finishes the split or merge that is under way. Callers at one time share the work. */
  async finishCurrent(call: CallOptions): Promise<void> {
    // A failure is that caller's own, such as its signal. The others find the work undone.
    if (this.#finishing !== undefined) return await this.#finishing.catch(() => {})
    this.#finishing = this.#table.survey(call).then(survey => this.#finish(survey, call))
    await this.#finishing.finally(() => {
      this.#finishing = undefined
    })
  }

  /**
   * Gives an empty table the grid that these rows will need, so that none of them has to move
   * later. Resolves to true if it has inserted them as well.
   */
  async prepareFor(rows: EncodedRow[], { directory }: Survey, call: CallOptions): Promise<boolean> {
    const { definition } = this.#table
    let grid = wholeGrid(definition.dimensions.length)
    const sample = rows.map(({ coordinates }) => coordinates)
    for (grid of layOut(definition, sample)) await ownTurn()
    // The index of a key has no place where it could wait unseen.
    if (rows.length >= LEAST_FILL_ROWS && definition.key === undefined) {
      if (await fill(this.#table, directory, grid, rows, call)) return true
    }
    const current = await this.#table.survey(call)
    const isUncut = current.directory.previous === null && countCells(current.directory.grid) === 1
    if (isUncut && countCells(grid) > 1) {
      await this.#begin(current.directory, grid, call)
      await this.#finish(await this.#table.survey(call), call)
    }
    return false
  }

  async #merged(survey: Survey, call: CallOptions): Promise<Grid | undefined> {
    const { grid } = survey.directory
    const merge = (ownerOf: (cell: Cell) => string): Grid =>
      mergeIntervals(this.#table.definition, grid, sizesOf(survey), ownerOf)
    // Owners only choose among the pairs, so there is no need to ask for them unless there is one.
    if (merge(() => '') === grid) return undefined
    const { ownerOf } = await ownersOf(this.#table, call)
    return merge(cell => ownerOf(rowKey(cell, '')))
  }

  async #split(survey: Survey, call: CallOptions): Promise<Grid | undefined> {
    const { definition } = this.#table
    const sizes = sizesOf(survey)
    this.#uniform = new Map(
      [...this.#uniform].filter(
        ([cell, rows]) => Math.abs((sizes.get(cell) ?? 0) - rows) < rows / 4
      )
    )
    for (const overfull of overfullCells(definition, survey.directory.grid, sizes)) {
      if (this.#uniform.has(overfull.cell)) continue
      const sample: Coordinate[][] = []
      const firstRows = { prefix: rowKey(overfull.cell, ''), limit: MEDIAN_SAMPLE_ROWS }
      for await (const { value } of this.#table.rows.scan(firstRows, call)) {
        sample.push(coordinatesOf(decodeRow(value), definition.dimensions))
      }
      const grid = splitCell(definition, survey.directory.grid, overfull, sample)
      if (grid !== undefined) return grid
      this.#uniform.set(overfull.cell, overfull.rows)
    }
  }

  /**
   * From this commit on, new rows go to their cells of the new grid, so the strays can only get
   * fewer.
   */
  async #begin(directory: Directory, grid: Grid, call: CallOptions): Promise<void> {
    await this.#table.replaceDirectory(directory, { grid, previous: directory.grid }, call)
  }

  async #finish(survey: Survey, call: CallOptions): Promise<void> {
    const { directory } = survey
    if (directory.previous === null) return
    for await (const strays of transactionBatches(this.#strays(survey, call))) {
      if (!(await this.#move(strays, directory, call))) return
    }
    await this.#table.replaceDirectory(directory, { grid: directory.grid, previous: null }, call)
  }

  async *#strays({ directory, tally }: Survey, call: CallOptions): AsyncGenerator<Stray> {
    const { dimensions } = this.#table.definition
    const sources = cut(everywhere(dimensions.length), gridsOf(directory))
      .map(box => cellsAround(directory, box))
      .flatMap(([from, to]) => (to !== undefined && tally.cells.has(from) ? [from] : []))
    for (const from of new Set(sources)) {
      const rows = this.#table.rows.scan({ prefix: rowKey(from, '') }, call)
      for await (const { key, value: text } of rows) {
        const to = cellAt(directory.grid, coordinatesOf(decodeRow(text), dimensions))
        if (to !== from) yield { id: key.slice(-ID_CHARS), text, from, to }
      }
    }
  }

  /** False if someone else has finished this reshaping. */
  async #move(strays: readonly Stray[], expected: Directory, call: CallOptions): Promise<boolean> {
    return await this.#table.edit(async ({ directory, rows, delta }) => {
      if (directory.version !== expected.version) return false
      // Since the scan, a row may have been deleted, or moved by someone else.
      const present = await rows.getMany(strays.map(({ from, id }) => rowKey(from, id)))
      for (const { id, text, from, to } of strays.filter((_, i) => present[i] !== undefined)) {
        rows.delete(rowKey(from, id))
        rows.put(rowKey(to, id), text)
        delta.count(from, -1)
        delta.count(to, 1)
      }
      return true
    }, call)
  }
}
