import type { Mesh, Transaction } from '../../api.js'
import { layerHostOf, snapshotOption, transactionHostOf } from '../../core/client/layer-host.js'
import type { JoinOptions, Row, Table, TableOptions, Tables, TransactionTables } from './api.js'
import { callOptions, checkName, parseDesign, parseKey } from './arguments.js'
import { tablesIn } from './in-transaction.js'
import { parseShaping, SHAPING_OPTIONS } from './query/asked.js'
import { parseJoin } from './query/join-query.js'
import { explainJoin, join } from './query/join.js'
import { queryOf } from './query/results.js'
import { createTable, dropTable, findTable, listTables } from './storage/catalog.js'
import type { Definition } from './storage/format.js'
import { GridTable } from './table.js'

export type {
  Description,
  GroupBy,
  Join,
  JoinEntry,
  JoinPlan,
  Measure,
  OrderBy,
  Row,
  Selection,
  SelectPlan,
  Table,
  TableOptions,
  Tables,
  TransactionTable,
  TransactionTables,
  Value,
  Where
} from './api.js'

/** The tables of the mesh that `handle`, a peer or a client, belongs to. */
export function tables(handle: Mesh): Tables
/** The same within a transaction, so that rows and keys commit together. */
export function tables<K, V>(tx: Transaction<K, V>): TransactionTables
export function tables(from: Mesh | Transaction<unknown, unknown>): Tables | TransactionTables {
  const host = transactionHostOf(from)
  return host === undefined
    ? tablesOf(from as Mesh)
    : tablesIn(from as Transaction<unknown, unknown>, host)
}

function tablesOf(handle: Mesh): Tables {
  // Fails now, rather than at the first query, on anything but a handle.
  layerHostOf(handle)
  // Nothing checks stored rows against the type that a user gives them.
  const typed = <R extends object>(definition: Definition): Table<R> =>
    new GridTable(handle, definition) as unknown as Table<R>
  return {
    async create<R extends object>(name: string, options?: TableOptions<R>) {
      const call = callOptions(options, 'grid', 'cellRows', 'key')
      const design = {
        ...parseDesign(options?.grid, options?.cellRows),
        key: parseKey(options?.key)
      }
      return typed<R>(await createTable(handle, checkName(name), design, call))
    },
    open: async (name, options) =>
      typed(await findTable(handle, checkName(name), callOptions(options))),
    list: async options => await listTables(handle, callOptions(options)),
    drop: async (name, options) => {
      await dropTable(handle, checkName(name), callOptions(options))
    },
    join(first: string, others: unknown, options?: JoinOptions) {
      const call = callOptions(options, 'where', 'strategy', 'snapshot', ...SHAPING_OPTIONS)
      const query = {
        ...parseJoin(first, others, options?.where, options?.strategy),
        snapshot: snapshotOption(options)
      }
      return {
        ...queryOf<never, Row>(
          (asked, running) => join(handle, query, asked, running),
          parseShaping(options),
          call
        ),
        explain: async () => await explainJoin(handle, query, call)
      }
    }
  }
}
