// Tables inside a user's transaction. All is read and written through `tx`, at the caller, so it
// is as serializable as the keys beside it.
import type { CallOptions, Mesh, Transaction } from '../../api.js'
import { abortable, resultsOf, type TransactionHost } from '../../core/client/layer-host.js'
import { RangemeshError } from '../../errors.js'
import { ITEM_WORK, pace } from '../pace.js'
import type { Row, Shaping, TransactionTable, TransactionTables, Where } from './api.js'
import { callOptions, checkName, needKey, parseChange, parseDeletion } from './arguments.js'
import { checkCondition, type Known, needColumn } from './column-checks.js'
import { type Condition, matcher, parseWhere } from './condition.js'
import { type Asked, parseShaping, SHAPING_OPTIONS } from './query/asked.js'
import { comparing, ranked } from './query/order.js'
import { decodeRow, encodeRow } from './rows.js'
import { findTable } from './storage/catalog.js'
import { CATALOG_ENCODINGS, CATALOG_SPACE, type Definition, randomIds } from './storage/format.js'
import { type Committed, MidReshape, RowEdit, type StoredRow } from './storage/row-edit.js'
import { rowsReached } from './storage/rows-reached.js'
import { type Edit, StoredTable } from './storage/stored-table.js'
import { Tally } from './storage/tally.js'
import { type Verb, Writer } from './storage/writer.js'
import { pick, valueAt } from './values.js'

/** A writer outlasts transactions, since it looks at the grid only every so many writes. */
const writers = new WeakMap<Mesh, Map<string, Writer>>()
/** One for each table in a run, however often it is opened. */
const opened = new WeakMap<TransactionHost, Map<string, TableInTransaction>>()

export function tablesIn(
  tx: Transaction<unknown, unknown>,
  host: TransactionHost
): TransactionTables {
  const catalog = tx.space(CATALOG_SPACE, CATALOG_ENCODINGS)
  const all = opened.get(host) ?? new Map<string, TableInTransaction>()
  opened.set(host, all)
  return {
    async open<R extends object>(name: string, options?: CallOptions) {
      const call = callOptions(options)
      const definition = await findTable(host.handle, checkName(name), call, catalog)
      const table = all.get(name) ?? new TableInTransaction(catalog, host, definition)
      all.set(name, table)
      return table as unknown as TransactionTable<R>
    }
  }
}

function writerOf(handle: Mesh, definition: Definition): Writer {
  const byName = writers.get(handle) ?? new Map<string, Writer>()
  writers.set(handle, byName)
  const known = byName.get(definition.name)
  if (known?.table.definition.id === definition.id) return known
  const writer = new Writer(new StoredTable(handle, definition))
  byName.set(definition.name, writer)
  return writer
}

async function toArray<T>(items: Iterable<T> | AsyncIterable<T>): Promise<T[]> {
  const all = []
  for await (const item of items) all.push(item)
  return all
}

interface Match {
  old: StoredRow
  row: Row
}

class TableInTransaction implements TransactionTable {
  readonly name: string
  readonly #catalog: Transaction<string, unknown>
  readonly #host: TransactionHost
  readonly #writer: Writer
  /** The columns of the table, and those that this run has added. */
  readonly #tally = new Tally()
  readonly #committed: Committed = new Map()
  #hasSurveyed = false
  #rowsWritten = 0
  #last: Promise<unknown> = Promise.resolve()

  constructor(
    catalog: Transaction<string, unknown>,
    host: TransactionHost,
    definition: Definition
  ) {
    this.name = definition.name
    this.#catalog = catalog
    this.#host = host
    this.#writer = writerOf(host.handle, definition)
    host.afterCommit.push(async () => {
      if (this.#rowsWritten > 0) await this.#writer.afterWriting(this.#rowsWritten, host.options)
    })
  }

  async insert(rows: unknown, options?: CallOptions): Promise<number> {
    return await this.#put(rows, 'insert', options)
  }

  async upsert(rows: unknown, options?: CallOptions): Promise<number> {
    needKey(this.#writer.table.definition)
    return await this.#put(rows, 'upsert', options)
  }

  async update(where: Where, change: unknown, options?: CallOptions): Promise<number> {
    const condition = parseWhere(where)
    const changed = parseChange(change)
    const { dimensions, key } = this.#writer.table.definition
    return await this.#write(options, async (rows, edit) => {
      const matches = await this.#matches(edit, condition, { isForWrite: true })
      // All of them first, so that a function that throws leaves the table as it was.
      const next = matches.map(({ row }) =>
        encodeRow(changed(row), dimensions, 'The updated row', key)
      )
      for (const [at, { old }] of matches.entries()) rows.replace(old, next[at])
      return matches.length
    })
  }

  async delete(where: Where, options?: CallOptions): Promise<number> {
    const condition = parseDeletion(where)
    return await this.#write(options, async (rows, edit) => {
      const matches = await this.#matches(edit, condition, { isForWrite: true })
      for (const { old } of matches) rows.remove(old)
      return matches.length
    })
  }

  select(
    where: Where = {},
    options?: Shaping & CallOptions
  ): ReturnType<TransactionTable['select']> {
    const condition = parseWhere(where)
    const { signal } = callOptions(options, ...SHAPING_OPTIONS)
    const asked = parseShaping(options)
    const find = (): Promise<Row[]> =>
      this.#inTurn(signal, edit => this.#select(edit, condition, asked))
    return {
      ...resultsOf(async function* () {
        yield await find()
      }),
      count: async () => (await find()).length
    }
  }

  async #select(
    edit: Edit,
    condition: Condition,
    { columns, order, limit }: Asked
  ): Promise<Row[]> {
    const names = [...(columns ?? []), ...order.map(({ name }) => name)]
    if (names.length > 0) {
      const known = await this.#known()
      for (const name of names) needColumn(known, name)
    }
    const matches = await this.#matches(edit, condition, {
      limit: order.length > 0 ? undefined : limit
    })
    const rank = (row: Row) =>
      ranked(
        order.map(({ name }) => valueAt(row, name)),
        ''
      )
    return matches
      .map(({ row }) => ({ row, ...rank(row) }))
      .sort(comparing(order))
      .slice(0, limit)
      .map(({ row }) => (columns === undefined ? row : pick(row, columns)))
  }

  async #put(input: unknown, verb: Verb, options?: CallOptions): Promise<number> {
    // Before its turn, since the rows may come from a select that needs one.
    if (typeof input === 'object' && input !== null && Symbol.asyncIterator in input) {
      const gathering = toArray(input as AsyncIterable<unknown>)
      return await this.#host.track(gathering.then(rows => this.#put(rows, verb, options)))
    }
    // A caller may empty its array without waiting.
    const given: unknown = Array.isArray(input) ? input.slice() : input
    return await this.#write(options, async (rows, edit) => {
      const all = await toArray(await this.#writer.encoded(given, verb))
      return await this.#writer.putIn(rows, edit, { batch: all, ids: randomIds(all.length), verb })
    })
  }

  /** Resolves to what `change` does, which is a number of rows. */
  #write(
    options: CallOptions | undefined,
    change: (rows: RowEdit, edit: Edit) => Promise<number>
  ): Promise<number> {
    const call = this.#host.options
    return this.#inTurn(callOptions(options).signal, async edit => {
      try {
        const rows = new RowEdit(this.#writer.table, edit, call, this.#committed)
        const count = await change(rows, edit)
        await rows.finish()
        this.#tally.add({ ...edit.delta.stored(), cells: [] })
        this.#rowsWritten += count
        return count
      } catch (error) {
        if (error instanceof MidReshape) throw await this.#giveWayToReshape()
        if (!edit.delta.isEmpty) this.#host.fail(error)
        throw error
      }
    })
  }

  /** Finishing it changes the directory, which this run has read, so the function runs again. */
  async #giveWayToReshape(): Promise<RangemeshError> {
    const name = JSON.stringify(this.name)
    const error = new RangemeshError('CONFLICT', `The grid of ${name} was changing. Try again.`)
    this.#host.fail(error)
    this.#host.dropClaims()
    await this.#writer.finishReshape(this.#host.options)
    return error
  }

  /** Calls take effect one by one, in their order: two inserts must not both find a key free. */
  #inTurn<T>(signal: AbortSignal | undefined, work: (edit: Edit) => Promise<T>): Promise<T> {
    const result = this.#last.then(() => {
      signal?.throwIfAborted()
      return this.#writer.table.editIn(this.#catalog, work)
    })
    this.#last = result.catch(() => {})
    return abortable(signal, () => this.#host.track(result))
  }

  async #matches(
    edit: Edit,
    condition: Condition,
    { isForWrite = false, limit = Infinity }: { isForWrite?: boolean; limit?: number }
  ): Promise<Match[]> {
    const { table } = this.#writer
    const { key = [] } = table.definition
    // Every row has the columns of the key, so a look-up by those needs no survey.
    const isByKey = condition.every(test => test.is !== 'or' && key.includes(test.column))
    if (!isByKey) checkCondition(await this.#known(), condition, isForWrite)
    const isMatch = matcher(condition)
    const matches: Match[] = []
    for await (const old of rowsReached(table, edit, condition, this.#host.options)) {
      await pace(ITEM_WORK + old.text.length)
      const row = decodeRow(old.text)
      if (isMatch(row) && matches.push({ old, row }) >= limit) break
    }
    return matches
  }

  /** Not read through `tx`: it only checks names, and would conflict with every other writer. */
  async #known(): Promise<Known> {
    const { table } = this.#writer
    if (!this.#hasSurveyed) this.#tally.add((await table.survey(this.#host.options)).tally.stored())
    this.#hasSurveyed = true
    return { definition: table.definition, tally: this.#tally }
  }
}
