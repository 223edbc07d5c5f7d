import { accessOf } from '../../../model/layout/access.js'
import { sameIds } from '../../../model/layout/layout.js'
import type { RequestHandler } from './handler.js'

export const onPing: RequestHandler<'ping'> = ({ context: { view, agreement } }) => {
  const { layout } = view
  const pong = { type: 'pong' as const, epoch: layout.epoch }
  const next = agreement.openVote
  if (next === undefined) return pong
  const kept = new Set((next.access ?? accessOf(layout)).grants.map(({ id }) => id))
  const ending = accessOf(layout).grants.flatMap(({ id }) => (kept.has(id) ? [] : id))
  return { ...pong, ending, changing: !sameIds(next.voters, layout.voters) }
}
