import type { Move, PeerLoad, Shift, Unit } from '../../balance/moves.js'
import { plan } from '../../balance/plan.js'
import type { Layout } from '../../layout/layout.js'
import { isAtRest, placed } from '../../layout/placement.js'
import type { Context } from '../context.js'
import { rangeLoads, type Survey } from './loads.js'
import { survey } from './survey.js'

/** Finding the cut in a large range takes a while. */
const SHIFT_MS = 60_000
/** A plan whose moves got nowhere is not made again at once. */
const FUTILE_MS = 1000
/** A peer may get this many keys beyond twice the mean before its writers are slowed. */
const HEADROOM_KEYS = 20_000
const MAX_PACE_MS = 200

/** While a member is in its grace period or on its way in or out, the loads are not what they will be. */
export function mayBalance (layout: Layout): boolean {
  return layout.members.every(member => member.health === 'lost' || (member.health === 'up' && member.stage === 'member'))
}

/** Runs the policy, and has the owners carry out its moves. */
export class Balancer {
  readonly #context: Context
  readonly #isPlanner: () => boolean
  #running = false

  constructor (context: Context, isPlanner: () => boolean) {
    this.#context = context
    this.#isPlanner = isPlanner
  }

  get isRunning (): boolean {
    return this.#running
  }

  /** For each thousand keys added, how long a member's writers should pause so that they do not outrun the moves. */
  paceMs ({ loads }: Survey, id: string): number {
    if (!this.#running || this.#context.view.layout.settings.balance === 'work') return 0
    const owned = (id: string): number => loads.get(id)?.spans.reduce((keys, span) => keys + (span.serving ? span.keys : 0), 0) ?? 0
    const mean = [...loads.keys()].reduce((keys, id) => keys + owned(id), 0) / loads.size
    const allowed = (1 + this.#context.view.layout.settings.epsilon) * 1.5 * mean + HEADROOM_KEYS
    return Math.min(MAX_PACE_MS, Math.max(0, owned(id) / allowed - 1) * MAX_PACE_MS)
  }

  /** Starts balancing if the planner's latest loads call for it. */
  consider (latest: Survey): void {
    if (this.#running || this.#planFor(latest) === undefined) return
    this.#running = true
    this.#context.life.spawn(this.#run().finally(() => { this.#running = false }))
  }

  #planFor (survey: Survey): { peers: PeerLoad[], unit: Unit, moves: Move[] } | undefined {
    const { layout } = survey
    const peers = mayBalance(layout) && isAtRest(layout) ? rangeLoads(survey) : undefined
    const made = peers && plan(peers, layout.settings)
    return peers === undefined || made === undefined || made.moves.length === 0 ? undefined : { peers, ...made }
  }

  async #run (): Promise<void> {
    const { view, life } = this.#context
    while (this.#isPlanner() && !life.stopped) {
      const current = await survey(this.#context)
      const made = this.#planFor(current)
      if (made === undefined) return
      const order = placed(current.layout).map(member => member.id)
      await this.#carryOut(order, made.peers.map(peer => peer[made.unit]), made.unit, [...made.moves])
      if (view.epoch === current.layout.epoch) return life.sleep(FUTILE_MS)
    }
  }

  /** Makes the moves in waves, each from a layout at rest. It stops if anything else changes the order. */
  async #carryOut (order: string[], loads: number[], unit: Unit, moves: Move[]): Promise<void> {
    const { view, life, agreement, reached } = this.#context
    const isOnTrack = (): boolean => this.#isPlanner() && mayBalance(view.layout) && placed(view.layout).map(member => member.id).join() === order.join()
    while (moves.length > 0 && isOnTrack() && !life.stopped) {
      const [first] = moves
      if (first.type === 'reorder') {
        moves.shift()
        const [id] = order.splice(first.from, 1)
        order.splice(first.to, 0, id)
        loads.splice(first.to, 0, ...loads.splice(first.from, 1))
        await agreement.submit({ type: 'reorder', id, after: order[first.to - 1] ?? null })
        reached?.('reordered')
      } else {
        const wave = takeWave(moves, loads)
        let asked = false
        life.spawn(Promise.all(wave.map(shift => this.#ask(order, unit, shift))).then(() => {
          asked = true
          life.changed()
        }))
        await life.until(() => asked || !isOnTrack(), SHIFT_MS)
      }
      while (!await life.until(() => isAtRest(view.layout) || !isOnTrack(), FUTILE_MS) && !life.stopped);
    }
  }

  async #ask (order: string[], unit: Unit, { from, to, amount, all }: Shift): Promise<void> {
    const { view, network } = this.#context
    const span = view.layout.spans.find(span => span.home === order[from])
    if (span === undefined) return
    const side = to < from ? 'low' : 'high'
    await network.request(span.owner, { type: 'shift', epoch: view.epoch, low: span.low, version: span.version, to: order[to], side, unit, amount, all }, SHIFT_MS)
    await view.fetch(span.owner)
  }
}

/** Removes from `moves` the SHIFTs that can run side by side now, and applies them to `loads`. */
function takeWave (moves: Move[], loads: number[]): Shift[] {
  const wave: Shift[] = []
  const senders = new Set<number>()
  const receivers = new Set<number>()
  for (const move of moves) {
    if (move.type === 'reorder') break
    const waitsForKeys = receivers.has(move.from) && (move.all || move.amount >= loads[move.from])
    if (!senders.has(move.from) && !waitsForKeys) wave.push(move)
    senders.add(move.from)
    receivers.add(move.to)
  }
  for (const shift of wave) {
    moves.splice(moves.indexOf(shift), 1)
    loads[shift.from] -= shift.amount
    loads[shift.to] += shift.amount
  }
  return wave
}
