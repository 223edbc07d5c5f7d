import { accessOf } from '../../../model/layout/access.js'
import { sameIds } from '../../../model/layout/layout.js'
import type { RequestHandler } from './handler.js'

export const onPing: RequestHandler<'ping'> = ({ context: { view, agreement }, grantStore }) => {
  const { layout } = view
  const { epoch } = layout
  const pong = { type: 'pong' as const, epoch, grantsThrough: grantStore.storedThrough }
  const next = agreement.openVote
  if (next === undefined) return pong
  const { edits, clearedAt } = next.access ?? accessOf(layout)
  const editing = edits.flatMap(({ name, stamp }) => (stamp > epoch ? name : []))
  const endsAll = clearedAt !== accessOf(layout).clearedAt
  return { ...pong, editing, changing: endsAll || !sameIds(next.voters, layout.voters) }
}
