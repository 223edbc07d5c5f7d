import type { Shift, Unit } from '../../balance/moves.js'
import { plan } from '../../balance/plan.js'
import { applyReorder } from '../../balance/replay.js'
import { isAtRest, placed } from '../../layout/placement.js'
import type { Context } from '../context.js'
import { rangeLoads, type Survey } from './loads.js'
import { type Aim, paceMs } from './pace.js'
import { isSteady, isWaitingForRoom } from './readiness.js'
import { survey } from './survey.js'
import { Waves } from './waves.js'

/** Finding the cut in a large range takes a while. */
const SHIFT_MS = 60_000
/** A plan whose moves got nowhere is not made again at once. */
const FUTILE_MS = 1000
/** Work must look uneven this long before anything moves: at first, new traffic is hard to tell from what is fading. */
const PATIENCE_MS = 4000

/** Runs the policy, and has the owners carry out its moves. */
export class Balancer {
  readonly #context: Context
  readonly #isPlanner: () => boolean
  #running = false
  #aim: Aim | undefined
  #unevenSince: number | undefined

  constructor (context: Context, isPlanner: () => boolean) {
    this.#context = context
    this.#isPlanner = isPlanner
  }

  get isRunning (): boolean {
    return this.#running
  }

  /** For each thousand keys added, how long a member's writers should pause so that they do not outrun the moves. */
  paceMs ({ loads }: Survey, id: string): number {
    return this.#aim === undefined ? 0 : paceMs(loads, id, this.#aim)
  }

  /** Starts balancing if the planner's latest loads call for it. */
  consider (latest: Survey): void {
    if (this.#running || this.#planFor(latest) === undefined) return
    this.#running = true
    this.#context.life.spawn(this.#run().finally(() => {
      this.#running = false
      this.#aim = undefined
    }))
  }

  #planFor (survey: Survey): Waves | undefined {
    const { layout } = survey
    const peers = isSteady(layout) && (isAtRest(layout) || isWaitingForRoom(survey)) ? rangeLoads(survey) : undefined
    const made = peers && plan(peers, layout.settings)
    const now = this.#context.clock.now()
    this.#unevenSince = made?.unit === 'work' && made.moves.length > 0 ? this.#unevenSince ?? now : undefined
    if (this.#unevenSince !== undefined && now - this.#unevenSince < PATIENCE_MS) return undefined
    return peers === undefined || made === undefined || made.moves.length === 0 ? undefined : new Waves(peers, made)
  }

  async #run (): Promise<void> {
    const { view, life } = this.#context
    while (this.#isPlanner() && !life.stopped) {
      const current = await survey(this.#context)
      const waves = this.#aim = this.#planFor(current)
      if (waves === undefined) return
      this.#unevenSince = undefined
      await this.#carryOut(placed(current.layout).map(member => member.id), waves)
      if (view.epoch === current.layout.epoch) return life.sleep(FUTILE_MS)
    }
  }

  /** Makes the moves in waves, each from a layout that is as near rest as room allows. It stops if anything else changes the order. */
  async #carryOut (order: string[], waves: Waves): Promise<void> {
    const { view, life, agreement, reached } = this.#context
    const isOnTrack = (): boolean => this.#isPlanner() && isSteady(view.layout) && placed(view.layout).map(member => member.id).join() === order.join()
    for (let wave = waves.next(); wave.length > 0 && isOnTrack() && !life.stopped; wave = waves.next()) {
      const [first] = wave
      if (first.type === 'reorder') {
        // A peer without keys may still have a range, and cannot change its place until it has given that up.
        await this.#ask(order, waves.unit, { type: 'shift', from: first.from, to: first.from + (first.from === 0 ? 1 : -1), amount: 0, all: true })
        applyReorder(order, first)
        await agreement.submit({ type: 'reorder', id: order[first.to], after: order[first.to - 1] ?? null })
        reached?.('reordered')
      } else {
        let asked = false
        life.spawn(Promise.all(wave.filter(move => move.type === 'shift').map(shift => this.#ask(order, waves.unit, shift))).then(() => {
          asked = true
          life.changed()
        }))
        await life.until(() => asked || !isOnTrack(), SHIFT_MS)
      }
      while (!await life.until(() => isAtRest(view.layout) || !isOnTrack(), FUTILE_MS) && !life.stopped) {
        if (isWaitingForRoom(await survey(this.#context))) break
      }
    }
  }

  async #ask (order: string[], unit: Unit, { from, to, amount, all }: Shift): Promise<void> {
    const { view, network } = this.#context
    const side = to < from ? 'low' : 'high'
    const span = view.layout.spans.filter(span => span.home === order[from]).at(side === 'low' ? 0 : -1)
    if (span === undefined) return
    await network.request(span.owner, { type: 'shift', epoch: view.epoch, low: span.low, version: span.version, to: order[to], side, unit, amount, all }, SHIFT_MS)
    await view.fetch(span.owner)
  }
}
