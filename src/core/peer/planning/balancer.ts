import type { Shift, Unit } from '../../../model/balance/moves.js'
import { plan } from '../../../model/balance/plan.js'
import { isSteady, isWaitingForRoom } from '../../../model/balance/readiness.js'
import { isActionable, type Remedy, remedyFor } from '../../../model/balance/remedy.js'
import { applyReorder } from '../../../model/balance/replay.js'
import { loadOf, rangeLoads, type Survey } from '../../../model/balance/survey.js'
import type { Span } from '../../../model/layout/layout.js'
import { isAtRest, placed } from '../../../model/layout/placement.js'
import type { RequestOf } from '../../../model/protocol/messages.js'
import type { Context } from '../context.js'
import { type Aim, paceMs } from './pace.js'
import { survey } from './survey.js'
import { Waves } from './waves.js'

/** Finding the cut in a large range takes a while. */
const SHIFT_MS = 60_000
/** A plan whose moves got nowhere is not made again at once. */
const FUTILE_MS = 1000
/**
 * Work must look uneven this long before anything moves: at first, new traffic is hard to tell from
 * what is fading.
 */
const PATIENCE_MS = 4000
/** An owner that keeps trying to hand a span over is often busy with it, but not for long. */
const REDRAW_RETRY = { times: 10, ms: 100 }

type Edge = Pick<RequestOf<'shift'>, 'to' | 'side' | 'unit' | 'amount' | 'all' | 'firm'>

/** Runs the policy, and has the owners carry out its moves. */
export class Balancer {
  readonly #context: Context
  readonly #isPlanner: () => boolean
  #running = false
  /** What the plan under way will reach. Writers are paced only while there is one. */
  #aim: Aim | undefined
  /** Since when every plan has called for moving work. */
  #unevenSince: number | undefined

  constructor(context: Context, isPlanner: () => boolean) {
    this.#context = context
    this.#isPlanner = isPlanner
  }

  get isRunning(): boolean {
    return this.#running
  }

  /**
   * For each thousand keys added, how long a member's writers should pause so that they do not
   * outrun the moves.
   */
  paceMs({ loads }: Survey, id: string): number {
    return this.#aim === undefined ? 0 : paceMs(loads, id, this.#aim)
  }

  /** Starts balancing if the planner's latest loads call for it. */
  consider(latest: Survey): void {
    if (this.#running || this.#planFor(latest) === undefined) return
    this.#running = true
    this.#context.life.spawn(
      this.#run().finally(() => {
        this.#running = false
        this.#aim = undefined
      })
    )
  }

  #planFor(survey: Survey): Waves | Remedy | undefined {
    const { layout } = survey
    const remedy = remedyFor(survey)
    if (remedy !== undefined) return isActionable(remedy) ? remedy : undefined
    const peers = isSteady(layout) && isAtRest(layout) ? rangeLoads(survey) : undefined
    const made = peers && plan(peers, layout.settings)
    const now = this.#context.clock.now()
    const hasMoves = made !== undefined && made.moves.length > 0
    this.#unevenSince = hasMoves && made.unit === 'work' ? (this.#unevenSince ?? now) : undefined
    if (this.#unevenSince !== undefined && now - this.#unevenSince < PATIENCE_MS) return undefined
    return peers !== undefined && hasMoves ? new Waves(peers, made) : undefined
  }

  async #run(): Promise<void> {
    const { view, life } = this.#context
    while (this.#isPlanner() && !life.stopped) {
      const current = await survey(this.#context)
      const next = this.#planFor(current)
      if (next === undefined) return
      this.#unevenSince = undefined
      this.#aim = next instanceof Waves ? next : undefined
      const order = placed(current.layout).map(member => member.id)
      await (next instanceof Waves ? this.#carryOut(order, next) : this.#makeRoom(order, next))
      if (view.epoch === current.layout.epoch) return life.sleep(FUTILE_MS)
    }
  }

  /** Makes the moves in waves, each from rest. It stops if the order changes or room runs out. */
  async #carryOut(order: string[], waves: Waves): Promise<void> {
    const { view, life, agreement, reached } = this.#context
    const isOnTrack = (): boolean => this.#hasOrder(order) && isSteady(view.layout)
    for (let wave = waves.next(); wave.length > 0; wave = waves.next()) {
      if (!isOnTrack() || life.stopped) return
      const [first] = wave
      if (first.type === 'reorder') {
        // A peer without keys may still have a range, and cannot change its place until it has
        // given that up.
        const { from } = first
        const to = from === 0 ? 1 : from - 1
        await this.#ask(order, waves.unit, { type: 'shift', from, to, amount: 0, all: true })
        applyReorder(order, first)
        const after = order[first.to - 1] ?? null
        await agreement.submit({ type: 'reorder', id: order[first.to], after })
        reached?.('reordered')
      } else {
        let asked = false
        const shifts = wave.filter(move => move.type === 'shift')
        const onAsked = (): void => {
          asked = true
          life.changed()
        }
        life.spawn(
          Promise.all(shifts.map(move => this.#ask(order, waves.unit, move))).then(onAsked)
        )
        await life.until(() => asked || !isOnTrack(), SHIFT_MS)
      }
      while (!(await life.until(() => isAtRest(view.layout) || !isOnTrack(), FUTILE_MS))) {
        if (life.stopped) break
        if (isWaitingForRoom(await survey(this.#context))) return
      }
    }
  }

  #hasOrder(order: string[]): boolean {
    const now = placed(this.#context.view.layout).map(member => member.id)
    return this.#isPlanner() && now.join() === order.join()
  }

  async #makeRoom(order: string[], { shifts, part }: Remedy): Promise<void> {
    const { reached } = this.#context
    if (part !== undefined) {
      reached?.('sent a part ahead')
      const { span, bytes: amount } = part
      const edge: Edge = { to: span.home, side: 'low', unit: 'bytes', amount, all: false }
      await this.#cut(span, { ...edge, firm: true })
    }
    if (shifts.length > 0) reached?.('redrew the ranges to fit')
    for (const shift of shifts) if (!(await this.#redraw(order, shift))) return
  }

  /** Moves one boundary, span by span: a range that is not at rest may have many. */
  async #redraw(order: string[], { from, to, amount }: Shift): Promise<boolean> {
    const { life } = this.#context
    const side = to < from ? 'low' : 'high'
    for (let left = amount, misses = 0; left > 0;) {
      const current = await survey(this.#context)
      if (misses > REDRAW_RETRY.times || !this.#hasOrder(order) || life.stopped) return false
      const span = this.#edgeOf(order[from], side)
      if (span === undefined) break
      const bytes = loadOf(current, span)?.bytes ?? Infinity
      const edge: Edge = { to: order[to], side, unit: 'bytes', amount: left, all: bytes <= left }
      const isDone = bytes < Infinity && (await this.#cut(span, { ...edge, firm: true }))
      if (isDone && (!edge.all || this.#edgeOf(order[from], side)?.low !== span.low)) {
        left -= bytes
      } else {
        misses++
        await life.sleep(REDRAW_RETRY.ms)
      }
    }
    return true
  }

  #edgeOf(home: string, side: Edge['side']): Span | undefined {
    const { spans } = this.#context.view.layout
    return spans.filter(span => span.home === home).at(side === 'low' ? 0 : -1)
  }

  async #ask(order: string[], unit: Unit, { from, to, amount, all }: Shift): Promise<void> {
    const side = to < from ? 'low' : 'high'
    const span = this.#edgeOf(order[from], side)
    if (span !== undefined) await this.#cut(span, { to: order[to], side, unit, amount, all })
  }

  /** False if the owner did not get to it. */
  async #cut({ owner, low, version }: Span, edge: Edge): Promise<boolean> {
    const { view, network } = this.#context
    const request = { type: 'shift' as const, epoch: view.epoch, low, version, ...edge }
    const reply = await network.request(owner, request, SHIFT_MS)
    await view.fetch(owner)
    return reply.type === 'done'
  }
}
