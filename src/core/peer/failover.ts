import { ROLL_CALL_MS, SILENCE_MS, STALL_MS, TICK_MS } from '../../limits.js'
import { describeRange } from '../../model/keys/spaces.js'
import {
  holdersOf,
  isSlow,
  isUp,
  nameOf,
  type Span,
  spanAt,
  spanIf
} from '../../model/layout/layout.js'
import type { Holders } from '../../model/layout/next-holders.js'
import { fewestHolders } from '../../model/layout/placement.js'
import { answering, type Needs, isUsable } from './context.js'
import { decide, holdersChange } from './handover/decide.js'
import { BEHIND, type Replica } from './holding/replica.js'
import type { Ownership } from './owning/ownership.js'

type Context = Needs<
  | 'agreement'
  | 'clock'
  | 'detector'
  | 'id'
  | 'life'
  | 'log'
  | 'network'
  | 'random'
  | 'reached'
  | 'timing'
  | 'view'
>

/** The span's holders without `silent`, which may catch up later, and `behind`, which may not. */
function holdersWithout(
  span: Span,
  owner: string,
  silent: string[],
  behind: string[] = []
): Holders {
  const copies = holdersOf(span).filter(
    id => id !== owner && !silent.includes(id) && !behind.includes(id)
  )
  return { owner, copies, away: [...span.away, ...silent] }
}

/** Changes of holders that copy nothing: going on without one that is gone, slow or stopping. */
export class Failover {
  readonly #context: Context

  constructor(context: Context) {
    this.#context = context
  }

  #names(ids: string[]): string {
    return ids.map(id => nameOf(this.#context.view.layout, id)).join(' and ')
  }

  /** What this peer has to do about a failed holder of `span`, if anything. */
  taskFor(
    span: Span,
    replica: Replica,
    ownership: Ownership | undefined
  ): (() => Promise<void>) | undefined {
    if (ownership === undefined) {
      return this.#isOwnerGone(span, replica) ? () => this.#takeOver(span, replica) : undefined
    }
    const behind = ownership.followers.behind()
    if (replica.seq === BEHIND) {
      const successor = span.copies.find(id => !behind.includes(id))
      return successor === undefined ? undefined : () => this.#giveWay(span, replica, successor)
    }
    if (behind.length + this.#silent(ownership).length > 0) {
      return () => this.#dropCopies(span, ownership)
    }
    return this.#withoutSlow(span) && (() => this.#leaveOutSlow(span, ownership))
  }

  /**
   * The holders without those that are set aside, if writes can go on with the rest. If not, a
   * handover first brings a stand-in; but that cannot get past a disk that has stalled.
   */
  #withoutSlow(span: Span): Holders | undefined {
    const { view, timing, id } = this.#context
    const { layout } = view
    const slow = holdersOf(span).filter(holder => isSlow(layout, holder))
    if (slow.length === 0) return undefined
    const rest = holdersOf(span).filter(holder => isUp(layout, holder))
    const isStalled = slow.includes(id) && timing.stalledMs > STALL_MS
    const owner = rest.find(holder => holder === id || isUsable(this.#context, holder))
    const mayGo = rest.length >= fewestHolders(layout) || isStalled
    if (owner === undefined || !mayGo) return undefined
    return holdersWithout(span, owner, slow)
  }

  async #leaveOutSlow(span: Span, ownership: Ownership): Promise<void> {
    const { agreement, reached, id } = this.#context
    if (!(await agreement.votersAnswer()) || ownership.isOver) return
    const holders = this.#withoutSlow(span)
    if (holders === undefined || ownership.replica.seq === BEHIND) return
    // An owner that has sealed serves no read, so its successor has no lease to wait for.
    void ownership.seal()
    reached?.(holders.owner === id ? 'left out a slow copy' : 'gave way for being slow')
    await decide(this.#context, holdersChange(span, ownership.replica, holders))
  }

  #isOwnerGone(span: Span, replica: Replica): boolean {
    const { detector, id } = this.#context
    // The copies take turns, so that as a rule only the first one acts.
    const patienceMs = SILENCE_MS + 2 * TICK_MS * span.copies.indexOf(id)
    const isSilent = replica.lease.silentMs(detector.now()) > patienceMs
    const maySucceed = span.owner !== id && replica.seq !== BEHIND
    return maySucceed && isSilent
  }

  #silent(ownership: Ownership): string[] {
    const { followers } = ownership
    return followers.silent().filter(id => !followers.behind().includes(id))
  }

  async #takeOver(span: Span, replica: Replica): Promise<void> {
    const { agreement, view, detector, clock, life, id, log, reached } = this.#context
    // If it is this peer that is cut off, the owner should get its full time once the network is
    // back.
    if (!(await agreement.votersAnswer())) replica.lease.hearOwner(detector.now())
    if (spanIf(view.layout, span) === undefined || !this.#isOwnerGone(span, replica)) return
    // Seal first, so that no further lease is granted while the last one runs out.
    replica.seal()
    const isCurrent = (): boolean => spanIf(view.layout, span) !== undefined
    // The owner may still be answering reads under the last lease from here.
    while (clock.now() < replica.lease.until && isCurrent() && !life.stopped) {
      await life.sleep(replica.lease.until - clock.now())
    }
    detector.suspect(span.owner)
    const holders = holdersWithout(span, id, [span.owner])
    await decide(this.#context, holdersChange(span, replica, holders))
    if (spanAt(view.layout, span.low).owner !== id) return
    reached?.('took over')
    log(
      `Took over ${describeRange(span)} from ${this.#names([span.owner])}, which does not answer.`
    )
  }

  async #dropCopies(span: Span, ownership: Ownership): Promise<void> {
    const { agreement, detector, id, log, reached } = this.#context
    if (!(await agreement.votersAnswer())) return ownership.followers.resetTimeouts()
    const silent = this.#silent(ownership)
    const behind = ownership.followers.behind()
    const isNoneToDrop = silent.length + behind.length === 0
    if (ownership.isOver || ownership.replica.seq === BEHIND || isNoneToDrop) return
    // The batch in flight cannot be waited for. The next version aligns its holders.
    void ownership.seal()
    for (const copy of silent) detector.suspect(copy)
    reached?.(behind.length > 0 ? 'dropped a copy that is behind' : 'dropped a silent copy')
    if (behind.length > 0) {
      const lack = `lacks writes to ${describeRange(span)} that it once had`
      log(`${this.#names(behind)} ${lack}, and gets a new copy.`)
    }
    const holders = holdersWithout(span, id, silent, behind)
    await decide(this.#context, holdersChange(span, ownership.replica, holders))
  }

  async #giveWay(span: Span, replica: Replica, successor: string): Promise<void> {
    const { id, log, reached } = this.#context
    replica.seal()
    reached?.('gave way to a copy')
    const lack = `lacks writes to ${describeRange(span)} that it once had`
    log(`This peer ${lack}, and gets a new copy from ${this.#names([successor])}.`)
    const holders = holdersWithout(span, successor, [], [id])
    await decide(this.#context, holdersChange(span, replica, holders))
  }

  /** Before a clean stop: leaves the span to its other holders. False if none is there. */
  async resign(span: Span, replica: Replica, ownership: Ownership | undefined): Promise<boolean> {
    const { view, agreement, id, reached } = this.#context
    const up = holdersOf(span).filter(other => other !== id && isUp(view.layout, other))
    // One that has just died still counts as up, and must not be left as the only holder.
    const others = up.length === 1 ? await answering(this.#context, up, ROLL_CALL_MS) : up
    if (others.length === 0) return false
    // It has a new version, and perhaps another replica, since that was asked.
    if (spanIf(view.layout, span) === undefined) return true
    const owner =
      span.owner === id
        ? (others.find(other => isUsable(this.#context, other)) ?? others[0])
        : span.owner
    replica.seal()
    await ownership?.seal()
    reached?.('resigned')
    return agreement.submit(holdersChange(span, replica, holdersWithout(span, owner, [id])))
  }
}
