import type { CallOptions, Mesh } from '../../api.js'
import { checkOnProgress, snapshotOption } from '../../core/client/layer-host.js'
import { sum } from '../../model/balance/loads.js'
import type { Description, InsertOptions, Selection, SelectOptions, Table, Where } from './api.js'
import { callOptions, needKey, parseChange, parseDeletion } from './arguments.js'
import { parseWhere } from './condition.js'
import { countCells } from './grid/grid.js'
import { largestOf } from './plan/assignment.js'
import { parseShaping, SHAPING_OPTIONS } from './query/asked.js'
import { queryOf } from './query/results.js'
import { explainSelect, select } from './query/select.js'
import { gathered, targetsOf } from './query/targets.js'
import type { Definition } from './storage/format.js'
import { sizesOf, StoredTable } from './storage/stored-table.js'
import { Writer } from './storage/writer.js'
import { nameOf } from './values.js'

export class GridTable implements Table {
  readonly name: string
  readonly #stored: StoredTable
  readonly #writer: Writer

  constructor(handle: Mesh, definition: Definition) {
    this.name = definition.name
    this.#stored = new StoredTable(handle, definition)
    this.#writer = new Writer(this.#stored)
  }

  async insert(rows: unknown, options?: InsertOptions): Promise<number> {
    const call = callOptions(options, 'onProgress')
    const onProgress = options?.onProgress
    checkOnProgress(onProgress, nameOf)
    return await this.#writer.insert(rows, call, onProgress)
  }

  async upsert(rows: unknown, options?: InsertOptions): Promise<number> {
    const call = callOptions(options, 'onProgress')
    checkOnProgress(options?.onProgress, nameOf)
    needKey(this.#stored.definition)
    return await this.#writer.insert(rows, call, options?.onProgress, 'upsert')
  }

  async update(where: Where, change: unknown, options?: CallOptions): Promise<number> {
    const condition = parseWhere(where)
    const changed = parseChange(change)
    const call = callOptions(options)
    const targets = await gathered(await targetsOf(this.#stored, condition, call))
    return await this.#writer.update(targets, changed, call)
  }

  select(where: Where = {}, options?: SelectOptions): Selection {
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
    const condition = parseDeletion(where)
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
      columns: survey.tally.stored().columns.map(([name, types]) => ({ name, types })),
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
