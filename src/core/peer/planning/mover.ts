import { SHIFT_MS, TICK_MS } from '../../../limits.js'
import { loadIn } from '../../../model/balance/measure.js'
import type { Measure } from '../../../model/balance/moves.js'
import { sizeOf, type Survey } from '../../../model/balance/survey.js'
import { sameBounds } from '../../../model/keys/range.js'
import { positionOf, rangeOf, type Span, spanIf, startOf } from '../../../model/layout/layout.js'
import { placed } from '../../../model/layout/placement.js'
import type { RequestOf } from '../../../model/protocol/messages.js'
import type { Needs } from '../context.js'
import type { ReorderStep, ShiftStep } from './schedule.js'

type Context = Needs<'agreement' | 'life' | 'network' | 'reached' | 'view'>

type Edge = Pick<RequestOf<'shift'>, 'to' | 'side' | 'unit' | 'mix' | 'amount' | 'all' | 'firm'>

/** A plan that is being carried out. A `firm` one redraws ranges whether or not keys can follow. */
export interface Job extends Measure {
  firm?: boolean
  survey: () => Survey
  isOver: () => boolean
}

/** Makes single moves, by asking the owners and the voters. */
export class Mover {
  readonly #context: Context
  /** The edges that owners have been asked to cut off, and have not yet answered for. */
  readonly #asked = new Map<Span, Edge>()

  constructor(context: Context) {
    this.#context = context
  }

  /** The cuts that are yet to show in the layout. */
  get pending(): Array<[Span, Edge]> {
    const { layout } = this.#context.view
    return [...this.#asked].filter(([span]) => spanIf(layout, span)?.home === span.home)
  }

  async reorder({ id, after }: ReorderStep, job: Job): Promise<boolean> {
    const { view, agreement, reached } = this.#context
    const order = placed(view.layout)
    const at = positionOf(order, id)
    const to = (order[at - 1] ?? order.at(at + 1))?.id
    if (at < 0 || to === undefined) return false
    // A peer without keys may still have a range, and cannot move until it has given that up.
    const isEmptied = await this.shift({ type: 'shift', from: id, to, amount: 0, all: true }, job)
    if (!isEmptied) return false
    await agreement.submit({ type: 'reorder', id, after })
    reached?.('reordered')
    const newOrder = placed(view.layout)
    return (newOrder[positionOf(newOrder, id) - 1]?.id ?? null) === after
  }

  /** Moves one boundary, span by span: a range that is not at rest may have many. */
  async shift({ from, to, amount, all }: ShiftStep, job: Job): Promise<boolean> {
    const { view, life } = this.#context
    const { unit, mix, firm } = job
    for (let left = amount; all || left > 0;) {
      const spans = rangeOf(view.layout, from)
      if (spans.length === 0) break
      const side = this.#sideOf(from, to)
      if (side === undefined || job.isOver()) return false
      const span = spans[side === 'low' ? 0 : spans.length - 1]
      const size = loadIn(sizeOf(job.survey(), span), job)
      const isWhole = all || (size <= left && (firm === true || spans.length > 1))
      const edge = { to, side, unit, mix, amount: left, all: isWhole, firm: firm === true }
      const hasArrived = span.owner === from || firm === true
      const reply = hasArrived ? await this.cut(span, edge) : 'busy'
      const given = startOf(view.layout.spans, span, side === 'high')
      const hasChanged = (): boolean => spanIf(view.layout, span)?.home !== from
      if (given.home === to) left = sameBounds(given, span) ? left - size : 0
      else if (reply === 'busy') await life.until(() => hasChanged() || job.isOver(), TICK_MS)
      // Less than an entry cannot be cut off, and must not hold up the moves that follow.
      else if (!hasChanged()) return reply === 'done' && !all
      // The holders had room for only a part.
      if (all && given.home === to && !sameBounds(given, span)) return false
    }
    return true
  }

  #sideOf(from: string, to: string): Edge['side'] | undefined {
    const order = placed(this.#context.view.layout)
    const at = positionOf(order, from)
    if (order[at - 1]?.id === to) return 'low'
    return at >= 0 && order[at + 1]?.id === to ? 'high' : undefined
  }

  /** Resolves once the view shows what came of it. */
  async cut(span: Span, edge: Edge): Promise<'busy' | 'done' | 'failed'> {
    const { view, network, life } = this.#context
    const { owner, low, version } = span
    const request = { type: 'shift' as const, epoch: view.epoch, low, version, ...edge }
    let reply: string | undefined
    this.#asked.set(span, edge)
    void network.request(owner, request, SHIFT_MS).then(({ type }) => {
      reply = type
      life.changed()
    })
    const hasChanged = (): boolean => spanIf(view.layout, span)?.home !== span.home
    await life.until(() => reply !== undefined || hasChanged(), SHIFT_MS)
    if (reply !== 'busy' && !hasChanged()) await view.fetch(owner)
    this.#asked.delete(span)
    return reply === 'busy' || reply === 'done' ? reply : 'failed'
  }
}
