import { ABANDONED_MS, CALL_MS } from '../../../limits.js'
import { holdersOf, nameOf } from '../../../model/layout/layout.js'
import { BUSY, DONE } from '../../../model/protocol/exchange.js'
import type { ReplyOf, RequestOf } from '../../../model/protocol/messages.js'
import type { Components } from '../components.js'
import type { TxnRecords } from '../holding/txn-records.js'
import type { Ownership } from '../owning/ownership.js'
import type { RequestHandler } from './handler.js'

type Frozen = Extract<ReplyOf<'freeze'>, { type: 'frozen' }>

export const onFreeze: RequestHandler<'freeze'> = (peer, request, caller) => {
  return peer.dispatcher.serve(request, caller, {
    range: request,
    attempt: (ownership, _, call) =>
      ownership.read(call, () => (request.freezeMs === 0 ? DONE : freeze(peer, ownership, request)))
  })
}

/** Call it while no batch is in flight: every holder then has the same on disk. */
async function freeze(
  { context, freezes, pins, replicas }: Components,
  { span, replica, pipeline, seq }: Ownership,
  { snapshot, freezeMs }: RequestOf<'freeze'>
): Promise<ReplyOf<'freeze'>> {
  const { network, view, id } = context
  if (!pins.add(snapshot, replica)) return { type: 'crowded', name: nameOf(view.layout, id) }
  freezes.begin(pipeline, snapshot, freezeMs)
  const pin = { low: span.low, version: span.version, seq }
  const frozen: Frozen = {
    type: 'frozen',
    pin,
    holders: holdersOf(span),
    mayExpire: !replica.clocks.isEmpty,
    committed: Array.from(replicas.txnRecords.outcomesIn(span), outcome => outcome.txn),
    open: [...openIn(replicas.txnRecords)]
  }
  const replies = await Promise.all(
    span.copies.map(copy => network.request(copy, { type: 'pin', snapshot, pin }, CALL_MS))
  )
  if (replies.every(reply => reply.type === 'done')) return frozen
  freezes.end(snapshot, pipeline)
  return replies.find(reply => reply.type === 'crowded') ?? BUSY
}

/** The transactions with intents anywhere at this peer. To name too many does no harm. */
function* openIn(all: TxnRecords): Generator<Frozen['open'][number]> {
  for (const [txn, { txnRecords }] of all.byTxn) {
    for (const txnRecord of txnRecords) {
      if (txnRecord.kind !== 'intent') continue
      const { anchor, patienceMs } = txnRecord
      const isLarge = patienceMs >= 2 * ABANDONED_MS
      yield { txn, anchor, closing: all.isClosing(txn, anchor), isLarge }
      break
    }
  }
}
