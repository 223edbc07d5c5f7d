import type { CallOptions, Mesh } from '../../api.js'
import { checkOnProgress } from '../../core/client/layer-host.js'
import { invalid } from '../../errors.js'
import { sum } from '../../model/balance/loads.js'
import type { Description, InsertOptions, Selection, Table, Where } from './api.js'
import { callOptions } from './arguments.js'
import { parseWhere } from './condition.js'
import { countCells } from './grid/grid.js'
import { largestOf } from './plan/assignment.js'
import { explainSelect, select, type Selected } from './query/select.js'
import { abortableResults } from './query/streams.js'
import { decodeRow } from './rows.js'
import type { Definition } from './storage/format.js'
import { sizesOf, StoredTable } from './storage/stored-table.js'
import { Writer } from './storage/writer.js'
import { compareValues, nameOf } from './values.js'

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

  select(where: Where = {}, options?: CallOptions): Selection<R> {
    const stored = this.#stored
    const condition = parseWhere(where)
    const call = callOptions(options)
    async function* run(): AsyncGenerator<R[]> {
      for await (const batch of select(stored, condition, call)) {
        yield batch.map(({ text }) => decodeRow(text) as R)
      }
    }
    return {
      ...abortableResults(run, call.signal),
      explain: async () => await explainSelect(stored, condition, call)
    }
  }

  async delete(where: Where, options?: CallOptions): Promise<number> {
    if (where === undefined) {
      throw invalid('delete needs a condition. To delete every row, pass {}.')
    }
    const condition = parseWhere(where)
    const call = callOptions(options)
    return await this.#writer.delete(
      abortableResults<Selected>(() => select(this.#stored, condition, call), call.signal),
      call
    )
  }

  async describe(options?: CallOptions): Promise<Description> {
    const survey = await this.#stored.survey(callOptions(options))
    const { grid } = survey.directory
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
      largestCell: largestOf(sizes)
    }
  }
}
