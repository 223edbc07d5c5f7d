import { type Layout, spanIf } from '../../../model/layout/layout.js'
import { SILENCE_MS } from '../../../limits.js'
import { type Context, isActive } from '../context.js'
import type { Shelf } from '../holding/shelf.js'
import { Tenure } from './tenure.js'

/** The spans that this peer owns. */
export class Tenures {
  readonly #context: Context
  readonly #shelf: Shelf
  /** By `low`. */
  readonly #tenures = new Map<string, Tenure>()
  #pace = { ms: 0, until: 0 }

  constructor (context: Context, shelf: Shelf) {
    this.#context = context
    this.#shelf = shelf
  }

  get all (): Tenure[] {
    return [...this.#tenures.values()]
  }

  /** The tenure of this span, if it is at that version. */
  of ({ low, version }: { low: string, version: number }): Tenure | undefined {
    const tenure = this.#tenures.get(low)
    return tenure?.span.version === version ? tenure : undefined
  }

  /** The planner's word lapses unless it is repeated. */
  setPace (ms: number): void {
    this.#pace = { ms, until: this.#context.clock.now() + SILENCE_MS }
  }

  /** Ends the tenures that `layout` outdates. They must not see their pieces at the new version. */
  endOutdated (layout: Layout | undefined): void {
    for (const [low, tenure] of this.#tenures) {
      if (layout !== undefined && spanIf(layout, tenure.span) !== undefined) continue
      this.#tenures.delete(low)
      tenure.end()
    }
  }

  beginNew (layout: Layout): void {
    const { id, life, clock } = this.#context
    if (!isActive(this.#context)) return
    for (const span of layout.spans) {
      const piece = this.#shelf.at(span)
      if (span.owner !== id || piece === undefined || this.#tenures.has(span.low)) continue
      const tenure = new Tenure(this.#context, this.#shelf, span, piece, () => clock.now() < this.#pace.until ? this.#pace.ms : 0)
      this.#tenures.set(span.low, tenure)
      life.spawn(tenure.start())
    }
  }
}
