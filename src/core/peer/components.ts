import { Client } from '../client/client.js'
import { EVERYTHING } from '../../model/keys/range.js'
import { BUSY, DONE } from '../../model/protocol/exchange.js'
import { isClientRequest, type Reply, type ReplyOf, type Request } from '../../model/protocol/messages.js'
import { IntentResolver } from './transaction/intent-resolver.js'
import { onJoin, onWitness } from './admission.js'
import type { Context } from './context.js'
import { Receiver } from './handover/receiver.js'
import { Heartbeat } from './heartbeat.js'
import { Copy } from './holding/copy.js'
import { ReplicaStore } from './holding/replica-store.js'
import { Dispatcher } from './owning/dispatcher.js'
import { Ownerships } from './owning/ownerships.js'
import { Planner } from './planning/planner.js'
import { survey } from './planning/survey.js'
import { Reconciler } from './reconciler.js'

/** The parts of a peer, and which of them answers which request. */
export class Components {
  readonly replicas: ReplicaStore
  readonly ownerships: Ownerships
  readonly reconciler: Reconciler
  readonly planner: Planner
  readonly client: Client
  readonly #context: Context
  readonly #dispatcher: Dispatcher
  readonly #copy: Copy
  readonly #receiver: Receiver
  readonly #heartbeat: Heartbeat
  readonly #intentResolver: IntentResolver

  constructor (context: Context, capacity: number | undefined) {
    const { clock, random, network, stepKeys, id } = context
    this.#context = context
    this.replicas = new ReplicaStore(context, capacity)
    this.ownerships = new Ownerships(context, this.replicas)
    this.client = new Client({ clock, random, network, stepKeys, self: id })
    this.#dispatcher = new Dispatcher(context, this.replicas, this.ownerships, this.client)
    this.#copy = new Copy(context, this.replicas)
    this.#receiver = new Receiver(context, this.replicas)
    this.reconciler = new Reconciler(context, this.replicas, this.ownerships, this.#dispatcher.work)
    this.planner = new Planner(context)
    this.#heartbeat = new Heartbeat(context, this.ownerships)
    this.#intentResolver = new IntentResolver(context, this.replicas.txnRecords, this.ownerships, this.client)
  }

  tick (): void {
    this.#context.detector.tick()
    this.#heartbeat.tick()
    this.reconciler.look()
    this.planner.tick()
    this.#receiver.tick()
    this.#intentResolver.tick()
    this.#dispatcher.tick()
    this.replicas.tick()
    for (const ownership of this.ownerships.all) ownership.pipeline.turnAway(false)
  }

  /** The peer is a member, and has the layout that the sender had. */
  answer (request: Request, from: string): Reply<Request> | Promise<Reply<Request>> {
    if (isClientRequest(request)) return this.#dispatcher.serve(request)
    const { view, agreement, life, clock } = this.#context
    switch (request.type) {
      case 'replicate': return this.#copy.onReplicate(request)
      case 'beat': return this.#copy.onBeat(request, from)
      case 'level': return this.#copy.onLevel(request, from)
      case 'fetch': return this.#copy.onFetch(request)
      case 'recall': return this.#copy.onRecall(request)
      case 'offer': return this.#receiver.onOffer(request)
      case 'begin': return this.#receiver.onBegin(request)
      case 'chunk': return this.#receiver.onChunk(request)
      case 'shift': return this.reconciler.onShift(request)
      case 'propose': return agreement.onPropose(request)
      case 'promise': return agreement.onPromise(request)
      case 'accept': return agreement.onAccept(request)
      case 'request': return agreement.submit(request.change).then(settled => settled ? { type: 'layout', layout: view.layout } : BUSY)
      case 'locate': return view.epoch > request.known ? { type: 'layout', layout: view.layout } : DONE
      case 'learn': return DONE
      case 'survey': return survey(this.#context).then(({ layout, loads }) => ({ type: 'survey', layout, loads: [...loads] }))
      case 'join': return onJoin(this.#context, request)
      case 'witness': return onWitness(this.#context, from)
      case 'poll': return this.#onPoll(request.paceMs, from)
      case 'samples':
        this.#dispatcher.work.add(request.samples, clock.now())
        return DONE
      case 'unlock':
        this.#dispatcher.locks.release(request.caller)
        life.changed()
        return DONE
    }
  }

  #onPoll (paceMs: number | null, from: string): ReplyOf<'poll'> {
    const { view, clock, run } = this.#context
    const { replicas, ownerships } = this
    const { work, served } = this.#dispatcher
    if (paceMs !== null) {
      this.planner.onPolled(from)
      ownerships.setPace(paceMs)
    }
    const spans = replicas.all.filter(replica => replica.role === 'holder').map(replica => {
      const { low, version, size } = replica
      const ownership = ownerships.of(replica)
      const busy = ownership === undefined ? { work: 0, busyKeys: [] } : { work: work.rate(replica, clock.now()), busyKeys: view.layout.settings.balance === 'work' ? work.busyKeys(replica, clock.now()) : [] }
      const refusedBy = this.reconciler.refusersOf(replica)
      return { low, version, ...size, ...busy, serving: ownership?.isOpen ?? false, refusedBy }
    })
    const doing = [...this.reconciler.doing, ...this.#receiver.doing, ...this.planner.doing, ...replicas.deleter.isClear(EVERYTHING) ? [] : ['deleting keys that have moved away']]
    // A peer that is stopping must not be taken back for answering.
    const load = { epoch: view.epoch, spans, largest: this.reconciler.largestEntry, stored: replicas.storedBytes, capacity: replicas.capacity, doing, served: { ...served } }
    return { type: 'load', run: this.reconciler.isRetired ? '' : run, load }
  }
}
