import type { Mesh } from '../../api.js'
import { layerHostOf, snapshotOption } from '../../core/client/layer-host.js'
import type { JoinOptions, Tables } from './api.js'
import { callOptions, checkName, parseDesign, parseKey } from './arguments.js'
import { parseShaping, SHAPING_OPTIONS } from './query/asked.js'
import { parseJoin } from './query/join-query.js'
import { explainJoin, join } from './query/join.js'
import { queryOf } from './query/results.js'
import { createTable, dropTable, findTable, listTables } from './storage/catalog.js'
import { GridTable } from './table.js'

export type {
  Description,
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
  Value,
  Where
} from './api.js'

/** The tables of the mesh that `handle`, a peer or a client, belongs to. */
export function tables(handle: Mesh): Tables {
  // Fails now, rather than at the first query, on anything but a handle.
  layerHostOf(handle)
  return {
    async create(name, options) {
      const call = callOptions(options, 'grid', 'cellRows', 'key')
      const design = {
        ...parseDesign(options?.grid, options?.cellRows),
        key: parseKey(options?.key)
      }
      return new GridTable(handle, await createTable(handle, checkName(name), design, call))
    },
    open: async (name, options) =>
      new GridTable(handle, await findTable(handle, checkName(name), callOptions(options))),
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
        ...queryOf(
          (asked, running) => join(handle, query, asked, running),
          parseShaping(options),
          call
        ),
        explain: async () => await explainJoin(handle, query, call)
      }
    }
  }
}
