import debug from 'weald'
import type { CallOptions } from '../../../api.js'
import { partly } from '../../../core/client/layer-host.js'
import { invalid, messageOf, RangemeshError } from '../../../errors.js'
import { sum } from '../../../model/balance/loads.js'
import { ITEM_WORK, pace } from '../../pace.js'
import type { Row } from '../api.js'
import { countCells } from '../grid/grid.js'
import {
  LOOK_AHEAD_CHARS,
  LOOK_AHEAD_ROWS,
  MAX_RESHAPES_AWAITED,
  ROWS_BEFORE_RUNS,
  WRITES_BETWEEN_RESHAPES
} from '../limits.js'
import { decodeRow, type EncodedRow, encodeRow } from '../rows.js'
import { nameOf } from '../values.js'
import { transactionBatches } from './batches.js'
import { neighbouringIds, randomIds } from './format.js'
import { type Address, addressIn, duplicate } from './key-index.js'
import { Reshaper } from './reshape.js'
import { MidReshape, RowEdit, type StoredRow } from './row-edit.js'
import { type Edit, type EditOptions, sizesOf, type StoredTable } from './stored-table.js'

const log = debug('rangemesh:tables')

const USE_UPSERT = 'Use upsert to replace a row.'

/** Rows that matched when they were found, after `since` moves. */
export interface Targets {
  batches: Iterable<Address[]> | AsyncIterable<Address[]>
  since: number
  matches: (row: Row) => boolean
}

export type Verb = 'insert' | 'upsert'
type Change = (edit: RowEdit, old: StoredRow, row: Row) => void | Promise<void>

export class Writer {
  readonly table: StoredTable
  readonly #reshaper: Reshaper
  #isReshaping = false
  #runs = Math.floor(Math.random() * 256)
  // A program may write once and end, so its first write looks at the grid.
  #sinceReshape = { writes: Infinity, rows: 0 }

  constructor(table: StoredTable) {
    this.table = table
    this.#reshaper = new Reshaper(table)
  }

  async insert(
    input: unknown,
    call: CallOptions,
    onProgress?: (inserted: number) => void,
    verb: Verb = 'insert'
  ): Promise<number> {
    const batches = transactionBatches(await this.encoded(input, verb))
    let inserted = 0
    try {
      const first = await this.#lookAhead(batches, call)
      let { ahead } = first
      if (first.areIn) {
        inserted = sum(ahead.map(batch => batch.length))
        this.#wrote(inserted)
        onProgress?.(inserted)
        await this.#reshapeIfDue(call)
        ahead = await take(batches)
      }
      while (ahead.length > 0) {
        for (const batch of ahead) {
          for (let done = 0; done < batch.length;) {
            const rows = await this.#put(batch.slice(done), verb, call, inserted)
            done += rows
            inserted += rows
            onProgress?.(inserted)
          }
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

  async delete(targets: Targets, call: CallOptions): Promise<number> {
    return await this.#change(
      targets,
      (edit, old) => {
        edit.remove(old)
      },
      call,
      rows => `At least ${rows} rows were deleted; delete again for the rest.`
    )
  }

  async update(
    targets: Targets,
    change: (row: Row) => unknown,
    call: CallOptions
  ): Promise<number> {
    const { dimensions, key } = this.table.definition
    return await this.#change(
      targets,
      async (edit, old, row) => {
        edit.replace(old, encodeRow(await change(row), dimensions, 'The updated row', key))
      },
      call,
      rows => `At least ${rows} rows were updated.`
    )
  }

  /** Rows that are gone since they were found, or no longer match, are left out and not counted. */
  async #change(
    { batches, since, matches }: Targets,
    change: Change,
    call: CallOptions,
    progress: (rows: number) => string
  ): Promise<number> {
    let changed = 0
    const changeSome = async (addresses: Address[], edit: RowEdit) => {
      let rows = 0
      const done = await edit.each(
        addresses,
        async old => {
          if (old === undefined) return
          await pace(ITEM_WORK + old.text.length)
          const row = decodeRow(old.text)
          if (!matches(row)) return
          await change(edit, old, row)
          rows++
        },
        since
      )
      return { done, rows }
    }
    try {
      for await (let batch of batches) {
        while (batch.length > 0) {
          const { done, rows } = await this.#edit(edit => changeSome(batch, edit), call, {
            followsOthers: changed > 0
          })
          batch = batch.slice(done)
          changed += rows
          this.#wrote(rows)
        }
      }
    } catch (error) {
      throw sayingHowFar(error, changed, progress(changed))
    }
    await this.#reshapeIfDue(call)
    return changed
  }

  /** An array is checked in full first, so that a bad row in it leaves the table as it was. */
  async encoded(
    input: unknown,
    verb: Verb
  ): Promise<Iterable<EncodedRow> | AsyncIterable<EncodedRow>> {
    const isObject = typeof input === 'object' && input !== null
    const isIterable = isObject && (Symbol.iterator in input || Symbol.asyncIterator in input)
    if (!isIterable) {
      throw invalid(
        `${verb} takes an array or an iterable of rows, not ${nameOf(input)}. For one row, pass [row].`
      )
    }
    const { dimensions, key } = this.table.definition
    async function* encodeEach(
      rows: AsyncIterable<unknown> | unknown[]
    ): AsyncGenerator<EncodedRow> {
      let number = 0
      for await (const row of rows) {
        const encoded = encodeRow(row, dimensions, `Row ${++number}`, key)
        yield encoded
        await pace(ITEM_WORK + encoded.text.length)
      }
    }
    if (!Array.isArray(input)) return encodeEach(input as AsyncIterable<unknown>)
    // A caller may empty its array for the next rows without waiting.
    const rows = encodeEach(input.slice())
    const all: EncodedRow[] = []
    const keys = new Set<string>()
    for await (const row of rows) {
      all.push(row)
      if (row.key === undefined || verb === 'upsert') continue
      if (keys.has(row.key)) throw duplicate(this.table, row.key, USE_UPSERT)
      keys.add(row.key)
    }
    return all
  }

  /**
   * The first batches. If the table is empty, many of them: a grid is laid out for them, which may
   * insert them too.
   */
  async #lookAhead(
    batches: AsyncIterator<EncodedRow[]>,
    call: CallOptions
  ): Promise<{ ahead: EncodedRow[][]; areIn: boolean }> {
    const ahead = await take(batches)
    const { dimensions, cellRows } = this.table.definition
    if (dimensions.length === 0 || ahead.length === 0 || ahead[0].length <= 2 * cellRows) {
      return { ahead, areIn: false }
    }
    const survey = await this.table.survey(call)
    const { grid, previous } = survey.directory
    const isUnused = sizesOf(survey).size === 0 && previous === null && countCells(grid) <= 1
    if (!isUnused) return { ahead, areIn: false }
    for (let rows = 0, chars = 0; rows < LOOK_AHEAD_ROWS && chars < LOOK_AHEAD_CHARS;) {
      call.signal?.throwIfAborted()
      const [batch] = await take(batches)
      if (batch === undefined) break
      ahead.push(batch)
      rows += batch.length
      chars += sum(batch.map(({ text }) => text.length))
    }
    return { ahead, areIn: await this.#reshaper.prepareFor(ahead.flat(), survey, call) }
  }

  /** Resolves to the number written. That is all, unless they replace rows that are large. */
  async #put(
    batch: readonly EncodedRow[],
    verb: Verb,
    call: CallOptions,
    before: number
  ): Promise<number> {
    const { dimensions, key } = this.table.definition
    // Where ids alone place the rows, those of one transaction can go to one owner. It then stores
    // them once, and not as intents first.
    const isRun = dimensions.length === 0 && key === undefined && before >= ROWS_BEFORE_RUNS
    const ids = isRun ? neighbouringIds(batch.length, this.#runs++) : randomIds(batch.length)
    const put = (rows: RowEdit, edit: Edit): Promise<number> =>
      this.putIn(rows, edit, { batch, ids, verb })
    const written = await this.#edit(put, call, { followsOthers: before > 0, isBlind: isRun })
    this.#wrote(written)
    return written
  }

  /** Resolves to the number written. `ids` are for the rows that are new. */
  async putIn(
    edit: RowEdit,
    { rows }: Edit,
    { batch, ids, verb }: { batch: readonly EncodedRow[]; ids: string[]; verb: Verb }
  ): Promise<number> {
    const keys = batch.flatMap(({ key }) => key ?? [])
    const lastWith = new Map(keys.map((key, at) => [key, at]))
    const entries = keys.length === 0 ? [] : await rows.getMany(keys)
    if (verb === 'insert') {
      const taken = keys.find((key, at) => entries[at] !== undefined || lastWith.get(key) !== at)
      if (taken !== undefined) throw duplicate(this.table, taken, USE_UPSERT)
      batch.forEach((row, at) => {
        edit.add(ids[at], row)
      })
      return batch.length
    }
    const addresses = entries.map((entry, at) =>
      entry !== undefined && lastWith.get(keys[at]) === at ? addressIn(entry) : undefined
    )
    return await edit.each(addresses, (old, at) => {
      if (old !== undefined) edit.replace(old, batch[at])
      else if (lastWith.get(keys[at]) === at) edit.add(ids[at], batch[at])
    })
  }

  /** For rows that a user's transaction has committed. */
  async afterWriting(rows: number, call: CallOptions): Promise<void> {
    this.#wrote(rows)
    await this.#reshapeIfDue(call)
  }

  async finishReshape(call: CallOptions): Promise<void> {
    await this.#reshaper.finishCurrent(call)
  }

  async #edit<T>(
    change: (rows: RowEdit, edit: Edit) => Promise<T>,
    call: CallOptions,
    options: EditOptions
  ): Promise<T> {
    const run = async (edit: Edit): Promise<T> => {
      const rows = new RowEdit(this.table, edit, call)
      const result = await change(rows, edit)
      await rows.finish()
      return result
    }
    for (let reshapes = 0; reshapes < MAX_RESHAPES_AWAITED; reshapes++) {
      try {
        return await this.table.edit(run, call, options)
      } catch (error) {
        if (!(error instanceof MidReshape)) throw error
        await this.#reshaper.finishCurrent(call)
      }
    }
    throw new RangemeshError(
      'CONFLICT',
      `The grid of ${JSON.stringify(this.table.definition.name)} kept changing. Try again.`
    )
  }

  #wrote(rows: number): void {
    this.#sinceReshape.writes++
    this.#sinceReshape.rows += rows
  }

  async #reshapeIfDue(call: CallOptions): Promise<void> {
    const { writes, rows } = this.#sinceReshape
    const { dimensions, cellRows } = this.table.definition
    // Without a grid there is nothing to split, only sizes to fold.
    const mayBeOverfull = dimensions.length > 0 && rows >= cellRows / 4
    const isEarly = writes < WRITES_BETWEEN_RESHAPES && !mayBeOverfull
    if (this.#isReshaping || isEarly) return
    this.#isReshaping = true
    this.#sinceReshape = { writes: 0, rows: 0 }
    try {
      await this.#reshaper.settle(call)
    } catch (error) {
      if (!(error instanceof RangemeshError) && call.signal?.aborted !== true) throw error
      // The rows are written, and an error would make the caller write them again. The next write
      // carries on.
      log('reshaping %s stopped: %s', this.table.definition.name, messageOf(error))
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
