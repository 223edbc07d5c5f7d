// Which peers a query may use.
import { abortable } from '../../../core/client/layer-host.js'
import { RangemeshError } from '../../../errors.js'
import { DEFAULT_TIMEOUT_MS } from '../../../limits.js'
import { WORKERS_POLL_MS } from '../limits.js'
import { type Member, ownersOf } from '../storage/owners.js'
import type { StoredTable } from '../storage/stored-table.js'
import type { Attempt } from './attempts.js'

/**
 * Waits until there is one: peers that have just started answer before they count as up. Those that
 * have failed the query are taken only if no other is up, since they may have restarted.
 */
export async function workersFor(
  table: StoredTable,
  { call, lost }: Attempt
): Promise<{ workers: Member[]; ownerOf: (key: string) => string }> {
  const timeout = call.timeout ?? DEFAULT_TIMEOUT_MS
  const deadline = performance.now() + timeout
  for (;;) {
    const { members, ownerOf } = await ownersOf(table, call)
    const workers = members.filter(({ id }) => !lost.has(id))
    if (workers.length > 0) return { workers, ownerOf }
    await abortable(call.signal, () => new Promise(wake => setTimeout(wake, WORKERS_POLL_MS)))
    if (members.length > 0) return { workers: members, ownerOf }
    if (performance.now() < deadline) continue
    throw new RangemeshError(
      'UNAVAILABLE',
      `No peer was ready to run the query within ${timeout} ms. The status gives the state of each.`
    )
  }
}
