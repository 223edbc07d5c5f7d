import { printable } from '../../model/keys/spaces.js'
import { holdersOf, memberOf, nameOf, type Span, spanAt, spanIf } from '../../model/layout/layout.js'
import { fewestHolders, type Holders, mayDrop } from '../../model/layout/placement.js'
import { SILENCE_MS, TICK_MS } from '../../limits.js'
import { type Context, isUsable } from './context.js'
import { decide, holdersChange } from './handover/decide.js'
import { BEHIND, type Piece } from './holding/piece.js'
import type { Tenure } from './owning/tenure.js'

/** The span's holders without `silent`, which may catch up later, and `behind`, which may not. */
function holdersWithout (span: Span, owner: string, silent: string[], behind: string[] = []): Holders {
  const copies = holdersOf(span).filter(id => id !== owner && !silent.includes(id) && !behind.includes(id))
  return { owner, copies, away: [...span.away, ...silent] }
}

function describe (span: Span): string {
  return span.low === '' ? 'the first range' : `the range from ${printable(span.low)}`
}

/** Changes of holders that copy nothing: going on without one that has failed or is stopping. */
export class Failover {
  readonly #context: Context

  constructor (context: Context) {
    this.#context = context
  }

  #names (ids: string[]): string {
    return ids.map(id => nameOf(this.#context.view.layout, id)).join(' and ')
  }

  /** What this peer has to do about a failed holder of `span`, if anything. */
  taskFor (span: Span, piece: Piece, tenure: Tenure | undefined): (() => Promise<void>) | undefined {
    if (tenure === undefined) return this.#isOwnerGone(span, piece) ? () => this.#takeOver(span, piece) : undefined
    const behind = tenure.followers.behind()
    if (piece.seq === BEHIND) {
      const heir = span.copies.find(id => !behind.includes(id))
      return heir === undefined ? undefined : () => this.#giveWay(span, piece, heir)
    }
    return behind.length + this.#silent(tenure).length > 0 ? () => this.#dropCopies(span, tenure) : undefined
  }

  #isOwnerGone (span: Span, piece: Piece): boolean {
    const { presence, view, id } = this.#context
    // The copies take turns, so that as a rule only the first one acts.
    const patienceMs = SILENCE_MS + 2 * TICK_MS * span.copies.indexOf(id)
    return span.owner !== id && piece.seq !== BEHIND && presence.now() - piece.ownerHeardAt > patienceMs && mayDrop(view.layout, span.owner)
  }

  #silent (tenure: Tenure): string[] {
    return tenure.followers.silent().filter(id => mayDrop(this.#context.view.layout, id) && !tenure.followers.behind().includes(id))
  }

  async #takeOver (span: Span, piece: Piece): Promise<void> {
    const { agreement, view, presence, clock, life, id, log, reached } = this.#context
    // If it is this peer that is cut off, the owner should get its full time once the network is back.
    if (!await agreement.votersAnswer()) piece.ownerHeardAt = presence.now()
    if (spanIf(view.layout, span) === undefined || !this.#isOwnerGone(span, piece)) return
    piece.sealed = true
    // The owner may still be answering reads under the last lease from here.
    while (clock.now() < piece.grant.until && spanIf(view.layout, span) !== undefined && !life.stopped) await life.sleep(piece.grant.until - clock.now())
    presence.doubt(span.owner)
    await decide(this.#context, holdersChange(span, piece, holdersWithout(span, id, [span.owner])))
    if (spanAt(view.layout, span.low).owner !== id) return
    reached?.('took over')
    log(`Took over ${describe(span)} from ${this.#names([span.owner])}, which does not answer.`)
  }

  async #dropCopies (span: Span, tenure: Tenure): Promise<void> {
    const { agreement, presence, id, log, reached } = this.#context
    if (!await agreement.votersAnswer()) return tenure.followers.forgive()
    const silent = this.#silent(tenure)
    const behind = tenure.followers.behind()
    if (tenure.isOver || tenure.piece.seq === BEHIND || silent.length + behind.length === 0) return
    // The batch in flight cannot be waited for. The next version levels it.
    void tenure.seal()
    for (const copy of silent) presence.doubt(copy)
    reached?.(behind.length > 0 ? 'dropped a copy that is behind' : 'dropped a silent copy')
    if (behind.length > 0) log(`${this.#names(behind)} lacks writes to ${describe(span)} that it once had, and gets a new copy.`)
    await decide(this.#context, holdersChange(span, tenure.piece, holdersWithout(span, id, silent, behind)))
  }

  async #giveWay (span: Span, piece: Piece, heir: string): Promise<void> {
    const { id, log, reached } = this.#context
    piece.sealed = true
    reached?.('gave way to a copy')
    log(`This peer lacks writes to ${describe(span)} that it once had, and gets a new copy from ${this.#names([heir])}.`)
    await decide(this.#context, holdersChange(span, piece, holdersWithout(span, heir, [], [id])))
  }

  /** Before a clean stop: leaves the span to its other holders, if they are enough to take writes. False if it cannot. */
  async resign (span: Span, piece: Piece, tenure: Tenure | undefined): Promise<boolean> {
    const { view, agreement, id, reached } = this.#context
    const others = holdersOf(span).filter(other => other !== id && memberOf(view.layout, other)?.health === 'up')
    if (!mayDrop(view.layout, id) || others.length < fewestHolders(view.layout)) return false
    const owner = span.owner === id ? others.find(other => isUsable(this.#context, other)) ?? others[0] : span.owner
    piece.sealed = true
    await tenure?.seal()
    reached?.('resigned')
    return agreement.submit(holdersChange(span, piece, holdersWithout(span, owner, [id])))
  }
}
