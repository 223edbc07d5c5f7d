import type { CallOptions, Mesh } from '../../api.js'
import { checkOnProgress, snapshotOption } from '../../core/client/layer-host.js'
import { invalid } from '../../errors.js'
import { sum } from '../../model/balance/loads.js'
import type {
  Description,
  InsertOptions,
  Row,
  Selection,
  SelectOptions,
  Table,
  Where
} from './api.js'
import { callOptions } from './arguments.js'
import { parseWhere } from './condition.js'
import { countCells } from './grid/grid.js'
import { largestOf } from './plan/assignment.js'
import { parseShaping, SHAPING_OPTIONS } from './query/asked.js'
import { queryOf } from './query/results.js'
import { explainSelect, select } from './query/select.js'
import { gathered, targetsOf } from './query/targets.js'
import { decodeRow, encodeRow } from './rows.js'
import type { Definition } from './storage/format.js'
import { sizesOf, StoredTable } from './storage/stored-table.js'
import { Writer } from './storage/writer.js'
import { compareValues, isPlainObject, nameOf } from './values.js'

export class GridTable<R extends object> implements Table<R> {
  readonly name: string
  readonly #stored: StoredTable
  readonly #writer: Writer

  constructor(handle: Mesh, definition: Definition) {
    this.name = definition.name
    this.#stored = new StoredTable(handle, definition)
    this.#writer = new Writer(this.#stored)
  }

  async insert(rows: Iterable<R> | AsyncIterable<R>, options?: InsertOptions): Promise<number> {
    const call = callOptions(options, 'onProgress')
    const onProgress = options?.onProgress
    checkOnProgress(onProgress, nameOf)
    return await this.#writer.insert(rows, call, onProgress)
  }

  async upsert(rows: Iterable<R> | AsyncIterable<R>, options?: InsertOptions): Promise<number> {
    const call = callOptions(options, 'onProgress')
    checkOnProgress(options?.onProgress, nameOf)
    if (this.#stored.definition.key === undefined) {
      throw invalid(
        `The table ${JSON.stringify(this.name)} has no key, so upsert cannot tell which rows to replace. Use insert or update, or create a table with { key: ['id'] }.`
      )
    }
    return await this.#writer.insert(rows, call, options?.onProgress, 'upsert')
  }

  async update(
    where: Where,
    change: Partial<R> | ((row: R) => R | Promise<R>),
    options?: CallOptions
  ): Promise<number> {
    const condition = parseWhere(where)
    const changed = parseChange(change)
    const call = callOptions(options)
    const targets = await gathered(await targetsOf(this.#stored, condition, call))
    return await this.#writer.update(targets, changed, call)
  }

  select(where: Where = {}, options?: SelectOptions): Selection<R> {
    const condition = parseWhere(where)
    const call = callOptions(options, 'snapshot', ...SHAPING_OPTIONS)
    const snapshot = snapshotOption(options)
    const { handle, definition } = this.#stored
    const stored = snapshot ? new StoredTable(handle, definition, snapshot) : this.#stored
    return {
      ...queryOf(
        (asked, running) => select(stored, condition, asked, running),
        parseShaping(options),
        call
      ),
      explain: async () => await explainSelect(stored, condition, call)
    }
  }

  async delete(where: Where, options?: CallOptions): Promise<number> {
    if (where === undefined) {
      throw invalid('delete needs a condition. To delete every row, pass {}.')
    }
    const condition = parseWhere(where)
    const call = callOptions(options)
    return await this.#writer.delete(await targetsOf(this.#stored, condition, call), call)
  }

  async describe(options?: CallOptions): Promise<Description> {
    const survey = await this.#stored.survey(callOptions(options))
    const { grid } = survey.directory
    const { key } = this.#stored.definition
    const sizes = [...sizesOf(survey).values()]
    return {
      name: this.name,
      rows: sum(sizes),
      columns: survey.tally
        .stored()
        .columns.map(([name, types]) => ({ name, types }))
        .sort((a, b) => compareValues(a.name, b.name)),
      grid: this.#stored.definition.dimensions.map((dimension, i) => ({
        ...dimension,
        points: [...grid[i].points]
      })),
      cells: countCells(grid),
      largestCell: largestOf(sizes),
      ...(key && { key: [...key] })
    }
  }
}

function parseChange(change: unknown): (row: Row) => unknown {
  if (typeof change === 'function') return change as (row: Row) => unknown
  if (!isPlainObject(change)) {
    throw invalid(
      `update takes a condition, and new values such as { late: true } or a function that returns the new row, not ${nameOf(change)}.`
    )
  }
  const unset = Object.keys(change).find(column => change[column] === undefined)
  if (unset !== undefined) {
    throw invalid(`The new value of ${JSON.stringify(unset)} is undefined. Give null to clear it.`)
  }
  const values = decodeRow(encodeRow(change, [], 'The update').text)
  return row => ({ ...row, ...values })
}
