import { CALL_MS, MAX_GRANTS } from '../../../limits.js'
import type { GrantTable } from '../../../model/access/grant-table.js'
import { type Grant, isExpired } from '../../../model/layout/access.js'
import { BUSY } from '../../../model/protocol/exchange.js'
import { partsOf } from '../../../model/protocol/parts.js'
import { bytesOfMessage } from '../../../model/protocol/message-bytes.js'
import type { RequestHandler } from './handler.js'

export const onGrants: RequestHandler<'grants'> = async (peer, { names, from = 0, withUse }) => {
  const { context, grantStore, quotas } = peer
  const { view, network, clock } = context
  const { table } = grantStore
  if (withUse === true && from === 0 && table.size > 0) {
    const flush = { type: 'tally' as const, uses: [], wall: clock.wall(), flush: true }
    const up = view.layout.members.filter(({ health }) => health === 'up')
    await Promise.all(up.map(({ id }) => network.request(id, flush, CALL_MS)))
  }
  await grantStore.untilCurrent()
  if (!grantStore.isCurrent) return BUSY
  const found = names
    ? { grants: names.flatMap(name => table.named(name) ?? []) }
    : page(table, from)
  const count = countOf(table, clock.wall())
  const reply = { type: 'grants' as const, epoch: view.epoch, count, ...found }
  return withUse === true ? { ...reply, used: await quotas.usedBy(reply.grants) } : reply
}

function page({ buckets }: GrantTable, from: number): { grants: Grant[]; next?: number } {
  const [some = []] = partsOf(buckets.slice(from), Infinity, bytesOfMessage)
  const next = from + some.length
  return { grants: some.flatMap(({ grants }) => grants), ...(next < buckets.length && { next }) }
}

/** Expired ones are left out only near the limit, since that takes a look at all. */
function countOf({ size, buckets }: GrantTable, wallMs: number): number {
  if (size < MAX_GRANTS * 0.99) return size
  return buckets.flatMap(({ grants }) => grants).filter(it => !isExpired(it, wallMs)).length
}
