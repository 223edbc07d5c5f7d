import type { Mesh } from '../../api.js'
import { layerHostOf } from '../../core/client/layer-host.js'
import type { Tables } from './api.js'
import { callOptions, checkName, parseDesign } from './arguments.js'
import { parseJoin } from './query/join-query.js'
import { explainJoin, join } from './query/join.js'
import { abortableResults } from './query/streams.js'
import { createTable, dropTable, findTable, listTables } from './storage/catalog.js'
import { GridTable } from './table.js'

export type * from './api.js'

/** The tables of the mesh that `handle`, a peer or a client, belongs to. */
export function tables(handle: Mesh): Tables {
  // Fails now, rather than at the first query, on anything but a handle.
  layerHostOf(handle)
  return {
    async create(name, options) {
      const call = callOptions(options, 'grid', 'cellRows')
      return new GridTable(
        handle,
        await createTable(
          handle,
          checkName(name),
          parseDesign(options?.grid, options?.cellRows),
          call
        )
      )
    },
    open: async (name, options) =>
      new GridTable(handle, await findTable(handle, checkName(name), callOptions(options))),
    list: async options => await listTables(handle, callOptions(options)),
    drop: async (name, options) => {
      await dropTable(handle, checkName(name), callOptions(options))
    },
    join(first, others, options) {
      const call = callOptions(options, 'where', 'strategy')
      const query = parseJoin(first, others, options?.where, options?.strategy)
      return {
        ...abortableResults(() => join(handle, query, call), call.signal),
        explain: async () => await explainJoin(handle, query, call)
      }
    }
  }
}
