// Every request that a peer answers. A new one needs its shape in `model/protocol`, a file here,
// and a line below. It is closed to guests until it has a rule in `guests/rules.ts`.
import { invalid } from '../../../errors.js'
import { denialOf, DONE } from '../../../model/protocol/exchange.js'
import type { Reply, Request, RequestType } from '../../../model/protocol/messages.js'
import type { Account } from '../../runtime/account.js'
import type { Components } from '../components.js'
import { onBeat } from './beat.js'
import { onChanges } from './changes.js'
import { onCheck } from './check.js'
import { onClear } from './clear.js'
import { onCommit } from './commit.js'
import { onCompare } from './compare.js'
import { onCount } from './count.js'
import { onDecide } from './decide.js'
import { onEntrust } from './entrust.js'
import { onFetch } from './fetch.js'
import { onGet } from './get.js'
import { onGrants } from './grants.js'
import type { RequestHandler } from './handler.js'
import { onFreeze } from './freeze.js'
import { onIntents } from './intents.js'
import { onJoin } from './join.js'
import { onAlign } from './align.js'
import { onClaim } from './claim.js'
import { onNews } from './news.js'
import { onPad } from './pad.js'
import { onPing } from './ping.js'
import { onPlace } from './place.js'
import { onPoll } from './poll.js'
import { onCountPinned, onGetPinned, onKeep, onPin, onScanPinned, onUnpin } from './pinned.js'
import { onPrepare } from './prepare.js'
import { onRecall } from './recall.js'
import { onRelease } from './release.js'
import { onRenew } from './renew.js'
import { onReplicate } from './replicate.js'
import { onReport } from './report.js'
import { onRequest } from './request.js'
import { onResolve } from './resolve.js'
import { onSamples } from './samples.js'
import { onScan } from './scan.js'
import { onSurvey } from './survey.js'
import { onThaw } from './thaw.js'
import { onUnclaim } from './unclaim.js'
import { onVerify } from './verify.js'
import { onWitness } from './witness.js'
import { onWrite } from './write.js'

const HANDLERS: { [T in RequestType]: RequestHandler<T> } = {
  // From clients, to the owner of some keys.
  get: onGet,
  scan: onScan,
  count: onCount,
  changes: onChanges,
  compare: onCompare,
  write: onWrite,
  clear: onClear,

  // Transactions.
  prepare: onPrepare,
  check: onCheck,
  commit: onCommit,
  resolve: onResolve,
  release: onRelease,
  decide: onDecide,
  renew: onRenew,
  intents: onIntents,
  claim: onClaim,
  unclaim: onUnclaim,

  // Snapshots.
  freeze: onFreeze,
  thaw: onThaw,
  pin: onPin,
  getPinned: onGetPinned,
  scanPinned: onScanPinned,
  countPinned: onCountPinned,
  keep: onKeep,
  unpin: onUnpin,
  // `guests/` answers it for a guest.
  snapshot: () => denialOf(invalid('A full client takes its snapshots itself.')),

  // From an owner to its copies.
  replicate: onReplicate,
  beat: onBeat,
  align: onAlign,
  fetch: onFetch,
  recall: onRecall,
  verify: onVerify,

  // Members and the layout.
  news: onNews,
  ping: onPing,
  pad: onPad,
  survey: onSurvey,
  request: onRequest,
  entrust: onEntrust,
  join: onJoin,
  place: onPlace,
  witness: onWitness,
  report: onReport,
  poll: onPoll,
  samples: onSamples,
  // Its layout is adopted before it gets here.
  learn: () => DONE,

  // Grants and quotas.
  grants: onGrants,
  buckets: ({ grantStore }, request) => grantStore.onBuckets(request),
  tally: ({ quotas }, request) => quotas.onTally(request),

  // Steps of a longer exchange, answered by the part that keeps its state.
  propose: ({ context }, request) => context.agreement.onPropose(request),
  promise: ({ context }, request) => context.agreement.onPromise(request),
  accept: ({ context }, request) => context.agreement.onAccept(request),
  shift: ({ reconciler, largestEntry }, request) => reconciler.onShift(request, largestEntry),
  offer: ({ receiver }, request) => receiver.onOffer(request),
  begin: ({ receiver }, request) => receiver.onBegin(request),
  chunk: ({ receiver }, request) => receiver.onChunk(request)
}

export function answer(
  peer: Components,
  request: Request,
  caller: Account
): Reply<Request> | Promise<Reply<Request>> {
  const handler = HANDLERS[request.type] as RequestHandler<RequestType>
  return handler(peer, request, caller)
}
