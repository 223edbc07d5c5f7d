import type { CallOptions } from '../../../api.js'
import { partly } from '../../../core/client/layer-host.js'
import { invalid, messageOf, RangemeshError } from '../../../errors.js'
import { sum } from '../../../model/balance/loads.js'
import { ITEM_WORK, pace } from '../../pace.js'
import { cellAt, coordinatesOf, countCells } from '../grid/grid.js'
import { LOOK_AHEAD_CHARS, LOOK_AHEAD_ROWS, WRITES_BETWEEN_RESHAPES } from '../limits.js'
import { decodeRow, type EncodedRow, encodeRow } from '../rows.js'
import { nameOf } from '../values.js'
import { transactionBatches } from './batches.js'
import { randomIds, rowKey } from './format.js'
import { Reshaper } from './reshape.js'
import { gridsOf, sizesOf, type StoredTable } from './stored-table.js'
import debug from 'weald'

const log = debug('rangemesh:tables')

export class Writer {
  readonly #table: StoredTable
  readonly #reshaper: Reshaper
  #isReshaping = false
  // A program may write once and end, so its first write looks at the grid.
  #sinceReshape = { writes: Infinity, rows: 0 }

  constructor(table: StoredTable) {
    this.#table = table
    this.#reshaper = new Reshaper(table)
  }

  async insert(
    input: unknown,
    call: CallOptions,
    onProgress?: (inserted: number) => void
  ): Promise<number> {
    const batches = transactionBatches(await this.#encoded(input))
    let inserted = 0
    try {
      let ahead = await this.#lookAhead(batches, call)
      while (ahead.length > 0) {
        for (const batch of ahead) {
          await this.#put(batch, call, inserted > 0)
          inserted += batch.length
          onProgress?.(inserted)
        }
        await this.#reshapeIfDue(call)
        ahead = await take(batches)
      }
      return inserted
    } catch (error) {
      throw sayingHowFar(error, inserted, `At least the first ${inserted} rows were inserted.`)
    } finally {
      await batches.return(undefined)
    }
  }

  /** Rows that someone else has deleted since they were found are not counted. */
  async delete(
    found: AsyncIterable<{ id: string; text: string }>,
    call: CallOptions
  ): Promise<number> {
    let deleted = 0
    try {
      for await (const batch of transactionBatches(found)) {
        deleted += await this.#remove(batch, call, deleted > 0)
      }
    } catch (error) {
      throw sayingHowFar(
        error,
        deleted,
        `At least ${deleted} rows were deleted; delete again for the rest.`
      )
    }
    await this.#reshapeIfDue(call)
    return deleted
  }

  /** An array is checked in full first, so that a bad row in it leaves the table as it was. */
  async #encoded(input: unknown): Promise<Iterable<EncodedRow> | AsyncIterable<EncodedRow>> {
    const isObject = typeof input === 'object' && input !== null
    const isIterable = isObject && (Symbol.iterator in input || Symbol.asyncIterator in input)
    if (!isIterable) {
      throw invalid(
        `insert takes an array or an iterable of rows, not ${nameOf(input)}. For one row, pass [row].`
      )
    }
    const { dimensions } = this.#table.definition
    async function* encodeEach(rows: AsyncIterable<unknown>): AsyncGenerator<EncodedRow> {
      let number = 0
      for await (const row of rows) {
        const encoded = encodeRow(row, dimensions, `Row ${++number}`)
        yield encoded
        await pace(ITEM_WORK + encoded.text.length)
      }
    }
    const rows = encodeEach(input as AsyncIterable<unknown>)
    if (!Array.isArray(input)) return rows
    const all: EncodedRow[] = []
    for await (const row of rows) all.push(row)
    return all
  }

  /** The first batches. If the table is empty, many of them, and a grid is laid out for them. */
  async #lookAhead(
    batches: AsyncIterator<EncodedRow[]>,
    call: CallOptions
  ): Promise<EncodedRow[][]> {
    const ahead = await take(batches)
    const { dimensions, cellRows } = this.#table.definition
    if (dimensions.length === 0 || ahead.length === 0 || ahead[0].length <= 2 * cellRows) {
      return ahead
    }
    const survey = await this.#table.survey(call)
    const { grid, previous } = survey.directory
    const isUnused = sizesOf(survey).size === 0 && previous === null && countCells(grid) <= 1
    if (!isUnused) return ahead
    for (let rows = 0, chars = 0; rows < LOOK_AHEAD_ROWS && chars < LOOK_AHEAD_CHARS;) {
      call.signal?.throwIfAborted()
      const [batch] = await take(batches)
      if (batch === undefined) break
      ahead.push(batch)
      rows += batch.length
      chars += sum(batch.map(({ text }) => text.length))
    }
    const sample = ahead.flat().map(({ coordinates }) => coordinates)
    await this.#reshaper.prepareFor(sample, survey, call)
    return ahead
  }

  async #put(
    batch: readonly EncodedRow[],
    call: CallOptions,
    followsOthers: boolean
  ): Promise<void> {
    const ids = randomIds(batch.length)
    await this.#table.edit(
      ({ directory, rows, delta }) => {
        batch.forEach(({ text, coordinates }, i) => {
          const cell = cellAt(directory.grid, coordinates)
          rows.put(rowKey(cell, ids[i]), text)
          delta.count(cell, 1)
          delta.see(decodeRow(text))
        })
      },
      call,
      followsOthers
    )
    this.#wrote(batch.length)
  }

  async #remove(
    batch: ReadonlyArray<{ id: string; text: string }>,
    call: CallOptions,
    followsOthers: boolean
  ): Promise<number> {
    const { dimensions } = this.#table.definition
    const targets = batch.map(({ id, text }) => ({
      id,
      coordinates: coordinatesOf(decodeRow(text), dimensions)
    }))
    const removed = await this.#table.edit(
      async ({ directory, rows, delta }) => {
        const candidates = targets.flatMap(({ id, coordinates }) =>
          [...new Set(gridsOf(directory).map(grid => cellAt(grid, coordinates)))].map(cell => ({
            cell,
            key: rowKey(cell, id)
          }))
        )
        const values = await rows.getMany(candidates.map(({ key }) => key))
        const present = candidates.filter((_, i) => values[i] !== undefined)
        for (const { cell, key } of present) {
          rows.delete(key)
          delta.count(cell, -1)
        }
        return present.length
      },
      call,
      followsOthers
    )
    this.#wrote(removed)
    return removed
  }

  #wrote(rows: number): void {
    this.#sinceReshape.writes++
    this.#sinceReshape.rows += rows
  }

  async #reshapeIfDue(call: CallOptions): Promise<void> {
    const { writes, rows } = this.#sinceReshape
    const isEarly = writes < WRITES_BETWEEN_RESHAPES && rows < this.#table.definition.cellRows / 4
    if (this.#isReshaping || isEarly) return
    this.#isReshaping = true
    this.#sinceReshape = { writes: 0, rows: 0 }
    try {
      await this.#reshaper.settle(call)
    } catch (error) {
      if (!(error instanceof RangemeshError) && call.signal?.aborted !== true) throw error
      // The rows are written, and an error would make the caller write them again. The next write
      // carries on.
      log('reshaping %s stopped: %s', this.#table.definition.name, messageOf(error))
      this.#sinceReshape.writes = Infinity
    } finally {
      this.#isReshaping = false
    }
  }
}

/** The next batch in a list, which is empty at the end. */
async function take<T>(batches: AsyncIterator<T>): Promise<T[]> {
  const next = await batches.next()
  return next.done === true ? [] : [next.value]
}

function sayingHowFar(error: unknown, rows: number, progress: string): unknown {
  if (rows === 0 || !(error instanceof RangemeshError)) return error
  return partly(
    new RangemeshError(error.code, `${error.message} ${progress}`, { cause: error }),
    progress
  )
}
