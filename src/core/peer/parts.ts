import { Client } from '../client/client.js'
import { EVERYTHING } from '../../model/keys/range.js'
import { BUSY, DONE } from '../../model/protocol/exchange.js'
import { isClientRequest, type Reply, type ReplyOf, type Request } from '../../model/protocol/messages.js'
import { Janitor } from './transaction/janitor.js'
import { onJoin, onWitness } from './admission.js'
import type { Context } from './context.js'
import { Intake } from './handover/intake.js'
import { Heartbeat } from './heartbeat.js'
import { Copy } from './holding/copy.js'
import { Shelf } from './holding/shelf.js'
import { Desk } from './owning/desk.js'
import { Tenures } from './owning/tenures.js'
import { Planner } from './planning/planner.js'
import { survey } from './planning/survey.js'
import { Steward } from './steward.js'

/** The parts of a peer, and which of them answers which request. */
export class Parts {
  readonly shelf: Shelf
  readonly tenures: Tenures
  readonly steward: Steward
  readonly planner: Planner
  readonly client: Client
  readonly #context: Context
  readonly #desk: Desk
  readonly #copy: Copy
  readonly #intake: Intake
  readonly #heartbeat: Heartbeat
  readonly #janitor: Janitor

  constructor (context: Context, capacity: number | undefined) {
    const { clock, random, network, stepKeys, id } = context
    this.#context = context
    this.shelf = new Shelf(context, capacity)
    this.tenures = new Tenures(context, this.shelf)
    this.client = new Client({ clock, random, network, stepKeys, self: id })
    this.#desk = new Desk(context, this.shelf, this.tenures, this.client)
    this.#copy = new Copy(context, this.shelf)
    this.#intake = new Intake(context, this.shelf)
    this.steward = new Steward(context, this.shelf, this.tenures, this.#desk.work)
    this.planner = new Planner(context)
    this.#heartbeat = new Heartbeat(context, this.tenures)
    this.#janitor = new Janitor(context, this.shelf.marks, this.tenures, this.client)
  }

  tick (): void {
    this.#context.presence.tick()
    this.#heartbeat.tick()
    this.steward.look()
    this.planner.tick()
    this.#intake.tick()
    this.#janitor.tick()
    this.#desk.tick()
    this.shelf.tick()
    for (const tenure of this.tenures.all) tenure.pipeline.turnAway(false)
  }

  /** The peer is a member, and has the layout that the sender had. */
  answer (request: Request, from: string): Reply<Request> | Promise<Reply<Request>> {
    if (isClientRequest(request)) return this.#desk.serve(request)
    const { view, agreement, life, clock } = this.#context
    switch (request.type) {
      case 'replicate': return this.#copy.onReplicate(request)
      case 'beat': return this.#copy.onBeat(request, from)
      case 'level': return this.#copy.onLevel(request, from)
      case 'fetch': return this.#copy.onFetch(request)
      case 'recall': return this.#copy.onRecall(request)
      case 'offer': return this.#intake.onOffer(request)
      case 'begin': return this.#intake.onBegin(request)
      case 'chunk': return this.#intake.onChunk(request)
      case 'shift': return this.steward.onShift(request)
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
        this.#desk.work.add(request.samples, clock.now())
        return DONE
      case 'unlock':
        this.#desk.locks.release(request.caller)
        life.changed()
        return DONE
    }
  }

  #onPoll (paceMs: number | null, from: string): ReplyOf<'poll'> {
    const { view, clock, run } = this.#context
    const { shelf, tenures } = this
    const { work, served } = this.#desk
    if (paceMs !== null) {
      this.planner.onPolled(from)
      tenures.setPace(paceMs)
    }
    const spans = shelf.pieces.filter(piece => piece.role === 'holder').map(piece => {
      const { low, version, size } = piece
      const tenure = tenures.of(piece)
      const busy = tenure === undefined ? { work: 0, busyKeys: [] } : { work: work.rate(piece, clock.now()), busyKeys: view.layout.settings.balance === 'work' ? work.busyKeys(piece, clock.now()) : [] }
      const refusedBy = this.steward.refusersOf(piece)
      return { low, version, ...size, ...busy, serving: tenure?.isOpen ?? false, refusedBy }
    })
    const doing = [...this.steward.doing, ...this.#intake.doing, ...this.planner.doing, ...shelf.sweeper.isClear(EVERYTHING) ? [] : ['deleting keys that have moved away']]
    // A peer that is stopping must not be taken back for answering.
    const load = { epoch: view.epoch, spans, largest: this.steward.largestEntry, stored: shelf.storedBytes, capacity: shelf.capacity, doing, served: { ...served } }
    return { type: 'load', run: this.steward.isRetired ? '' : run, load }
  }
}
