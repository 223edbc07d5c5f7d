import type { CallOptions } from '../../../api.js'
import { layerHostOf } from '../../../core/client/layer-host.js'
import { fromArray } from '../../../model/keys/bytes.js'
import { indexAt } from '../../../model/keys/range.js'
import type { Contact } from '../../../model/layout/layout.js'
import { rowsSpace } from './format.js'
import type { StoredTable } from './stored-table.js'

export type Member = Contact & { name: string }

/**
 * The members that are up, and the id of the one that owns a row's key. It steers work, and is
 * never needed to be right.
 */
export async function ownersOf(
  table: StoredTable,
  call: CallOptions
): Promise<{ members: Member[]; ownerOf: (key: string) => string }> {
  const { members, ranges } = await layerHostOf(table.handle).placement(
    rowsSpace(table.definition.id),
    call
  )
  const bounds = ranges.map(({ low }) => ({ low: low === null ? '' : fromArray(low), high: null }))
  return { members, ownerOf: key => ranges[Math.max(0, indexAt(bounds, key))].owner }
}
