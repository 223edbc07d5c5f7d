import {
  CALL_MS,
  NO_ROOM_RETRY_MS,
  REFUSAL_MEMORY_MS,
  RETRY_MS,
  SHUTDOWN_MS,
  STARTUP_MS
} from '../../limits.js'
import type { WorkSample } from '../../model/balance/work-sample.js'
import {
  holds,
  idsOf,
  isSlow,
  isUp,
  memberOf,
  nameOf,
  type Span,
  spanAfter,
  spanAt,
  spanIf
} from '../../model/layout/layout.js'
import { hasHolders, type Holders, nextHolders } from '../../model/layout/next-holders.js'
import {
  hasStandIn,
  isAtHome,
  isPlaced,
  safeHolders,
  standIns,
  wantedHolders
} from '../../model/layout/placement.js'
import { areMergeable } from '../../model/layout/span-changes.js'
import { BUSY, DONE, STALE } from '../../model/protocol/exchange.js'
import type { ReplyOf, RequestOf } from '../../model/protocol/messages.js'
import { untilReadable } from '../runtime/until-readable.js'
import { type Needs, isActive, isUsable } from './context.js'
import { Failover } from './failover.js'
import { decide, holdersChange } from './handover/decide.js'
import { handOver } from './handover/hand-over.js'
import type { LargestEntry } from './handover/largest-entry.js'
import { Mismatches } from './handover/mismatches.js'
import { shift } from './handover/shift.js'
import type { ReplicaStore } from './holding/replica-store.js'
import type { Replica } from './holding/replica.js'
import type { Ownership } from './owning/ownership.js'
import type { Ownerships } from './owning/ownerships.js'
import { trail } from './handover/trail.js'

type Context = Needs<
  | 'accounts'
  | 'agreement'
  | 'clock'
  | 'detector'
  | 'id'
  | 'life'
  | 'log'
  | 'network'
  | 'random'
  | 'reached'
  | 'run'
  | 'stepKeys'
  | 'store'
  | 'timing'
  | 'view'
  | 'wake'
>

const keyOf = (span: Pick<Span, 'low' | 'version'>): string => `${span.version} ${span.low}`

/**
 * Looks at each span that this peer holds and starts whatever brings it closer to the holders that
 * the layout wants for it. It remembers no plan, so work that a crash cuts off is simply begun
 * again.
 */
export class Reconciler {
  readonly #context: Context
  readonly #replicas: ReplicaStore
  readonly #ownerships: Ownerships
  readonly #work: WorkSample
  readonly #failover: Failover
  readonly #mismatches: Mismatches
  /**
   * Spans, each at one version, for which something is under way. Failover goes on beside the rest.
   */
  readonly #moving = new Set<string>()
  readonly #failing = new Set<string>()
  /** For each copy that trails, the batch that it has reached; `Infinity` while it is sent more. */
  readonly #trailing = new WeakMap<Ownership, Map<string, number>>()
  /** Members that lately had no room for a span. They may still have room for a smaller one. */
  #refusals: Array<{ span: string; by: string; at: number }> = []
  /** Numbers the handovers, so that a receiver can tell a late message from a current one. */
  #attempts = 0
  /** The peer is stopping, and starts nothing more. */
  #isStopping = false

  constructor(context: Context, replicas: ReplicaStore, ownerships: Ownerships, work: WorkSample) {
    this.#context = context
    this.#replicas = replicas
    this.#ownerships = ownerships
    this.#work = work
    this.#failover = new Failover(context)
    this.#mismatches = new Mismatches(context.clock, context.log)
  }

  /** What is under way, in words. */
  get doing(): string[] {
    const { layout } = this.#context.view
    const full = [...new Set(this.#replicas.all.flatMap(replica => this.refusersOf(replica)))].map(
      id => `waiting for ${nameOf(layout, id)} to have room for a copy`
    )
    const isBusy = this.#moving.size + this.#failing.size > 0
    return [...(isBusy ? ['handing over'] : []), ...full, ...this.#mismatches.doing]
  }

  /** The members that have lately had no room for `span`. */
  refusersOf(span: Pick<Span, 'low' | 'version'>, withinMs = REFUSAL_MEMORY_MS): string[] {
    const since = this.#context.detector.now() - withinMs
    return this.#refusals.filter(it => it.span === keyOf(span) && it.at > since).map(it => it.by)
  }

  get isStopping(): boolean {
    return this.#isStopping
  }

  get isCopying(): boolean {
    return this.#ownerships.all.some(it => it.isMoving && this.#moving.has(keyOf(it.span)))
  }

  look(): void {
    const { view, id } = this.#context
    if (this.#isStopping || !isActive(this.#context)) return
    this.#mismatches.keep(({ low }) => {
      const span = spanAt(view.layout, low)
      return span.low === low && span.owner === id && !isAtHome(view.layout, span)
    })
    for (const replica of this.#replicas.all) {
      const span = spanAt(view.layout, replica.low)
      if (!holds(span, id) || this.#failing.has(keyOf(span))) continue
      const ownership = this.#ownerships.of(span)
      const failover = this.#failover.taskFor(span, replica, ownership)
      if (failover !== undefined) this.#start(this.#failing, [span], failover)
      else if (this.#moving.has(keyOf(span))) continue
      else if (replica.isSealed) this.#start(this.#moving, [span], () => this.#abort(span, replica))
      else if (ownership?.isOpen === true) this.#improve(span, ownership)
    }
  }

  #start(busy: Set<string>, spans: Span[], task: () => Promise<void>): void {
    this.#context.life.spawn(this.#run(busy, spans, task))
  }

  async #run(busy: Set<string>, spans: Span[], task: () => Promise<void>): Promise<void> {
    const { view, life, timing } = this.#context
    for (const span of spans) busy.add(keyOf(span))
    await task().catch(error => life.fail(error))
    // A task that got nowhere is not begun again at once, unless it has left a seal to lift.
    const [span] = spans
    if (this.#replicas.at(span)?.isSealed !== true) {
      const pauseMs = timing.reads.isFailing ? NO_ROOM_RETRY_MS : RETRY_MS
      await life.until(() => spanIf(view.layout, span)?.home !== span.home, pauseMs)
    }
    for (const span of spans) busy.delete(keyOf(span))
    for (const span of spans) this.#ownerships.of(span)?.changed.fire()
    this.#context.wake()
  }

  /**
   * A seal is lifted only by a new version, since the proposal that it was made for may still be
   * decided.
   */
  async #abort(span: Span, replica: Replica): Promise<void> {
    const { view, life, reached } = this.#context
    reached?.('aborted after sealing')
    await decide(this.#context, holdersChange(span, replica, span))
    await life.until(() => spanIf(view.layout, span) === undefined, RETRY_MS)
  }

  #improve(span: Span, ownership: Ownership): void {
    const { view, detector, reached } = this.#context
    const { layout } = view
    const full = this.refusersOf(span, NO_ROOM_RETRY_MS)
    const mayCopy = this.#mismatches.mayCopy(span)
    const usable = (id: string): boolean =>
      isUsable(this.#context, id) && !full.includes(id) && (mayCopy || holds(span, id))
    const isUrgent = ownership.needsHolder || detector.now() > STARTUP_MS
    const target = isAtHome(layout, span) ? span : nextHolders(layout, span, usable, isUrgent)
    if (!hasHolders(span, target)) {
      if (span.away.length > 0 && span.copies.length + 1 < safeHolders(layout)) {
        reached?.('repaired at once')
      }
      return this.#start(this.#moving, [span], () => this.#handOver(span, ownership, target))
    }
    for (const id of span.away) {
      if (isSlow(layout, id) && !hasStandIn(layout))
        this.#context.life.spawn(this.#trail(ownership, id))
    }
    const next = spanAfter(layout, span)
    // Parts that were cut to fit a holder's room stay apart until they have got there.
    const waitsForRoom =
      !isAtHome(layout, span) &&
      wantedHolders(layout, span.home).some(id => !holds(span, id) && isUp(layout, id))
    if (span.owner !== span.home || waitsForRoom || !areMergeable(span, next)) return
    if (this.#moving.has(keyOf(next)) || this.#failing.has(keyOf(next))) return
    const second = this.#ownerships.of(next)
    if (second?.isOpen === true) {
      this.#start(this.#moving, [span, next], () => this.#merge(ownership, second))
    }
  }

  async #handOver(span: Span, ownership: Ownership, target: Holders): Promise<void> {
    const { view, detector, network, agreement, clock, id } = this.#context
    const attempt = ++this.#attempts
    const failed = await handOver(this.#context, this.#replicas, ownership, target, attempt)
    const now = detector.now()
    this.#refusals = this.#refusals.filter(({ at }) => now - at < REFUSAL_MEMORY_MS)
    for (const { to, failure } of failed) {
      if (failure === 'silent') detector.suspect(to)
      if (failure === 'full') this.#refusals.push({ span: keyOf(span), by: to, at: now })
    }
    if (failed.some(({ failure }) => failure === 'differs')) this.#mismatches.note(span)
    // An edge that its new holders have no room for goes back to the range that it came from.
    const lacksRoom = failed.some(({ failure }) => failure === 'full')
    if (span.moving && lacksRoom && isPlaced(memberOf(view.layout, id))) {
      await agreement.submit({ type: 'rehome', low: span.low, version: span.version, home: id })
    }
    const { owner } = spanAt(view.layout, span.low)
    if (owner === id) return
    const samples = this.#work.take(span, clock.now())
    void network.request(owner, { type: 'samples', samples }, CALL_MS)
  }

  async #trail(ownership: Ownership, to: string): Promise<void> {
    const seqs = this.#trailing.get(ownership) ?? new Map<string, number>()
    if ((seqs.get(to) ?? -1) >= ownership.seq) return
    this.#trailing.set(ownership, seqs.set(to, Infinity))
    const { life } = this.#context
    const seq = await untilReadable(life, () =>
      trail(this.#context, ownership, to, ++this.#attempts)
    )
    if (seq === undefined) await life.sleep(CALL_MS)
    seqs.set(to, seq ?? -1)
  }

  async #merge(first: Ownership, second: Ownership): Promise<void> {
    if (!(await this.#context.agreement.votersAnswer())) return
    if (!(await first.sealAfter(() => second.sealAfter()))) return
    this.#context.reached?.('merged')
    const { low, version } = first.span
    await decide(this.#context, {
      type: 'merge',
      low,
      version,
      nextVersion: second.span.version,
      first: first.contents,
      second: second.contents
    })
  }

  async onShift(request: RequestOf<'shift'>, largest: LargestEntry): Promise<ReplyOf<'shift'>> {
    const ownership = this.#ownerships.of(request)
    const span = spanIf(this.#context.view.layout, request)
    if (ownership === undefined || span === undefined || this.#isStopping) return STALE
    if (span.home !== this.#context.id && request.firm !== true) return STALE
    // The plan has counted keys that are about to go. It is made anew once they have.
    if (ownership.sweeper.isShrinking && !request.all && request.firm !== true) return STALE
    if (this.#moving.has(keyOf(span))) return BUSY
    await this.#run(this.#moving, [span], async () => {
      const isKnown = (): boolean => ownership.isOpen || ownership.isOver
      await this.#context.life.until(isKnown, CALL_MS, ownership.changed)
      if (ownership.isOpen) await shift(this.#context, ownership, this.#work, request, largest)
    })
    return DONE
  }

  beginStop(): void {
    this.#isStopping = true
  }

  /** After `beginStop`: leaves every span that it can to other peers. */
  async resignAll(): Promise<void> {
    const { view, life, id } = this.#context
    // A resignation misses if the span changed just before it.
    for (let tries = 0; tries < 4 && !life.stopped; tries++) {
      const held = view.layout.spans.filter(span => holds(span, id))
      // A span that cannot be read now stays on this disk, and the stop goes on.
      const resigning = held.map(span => this.#resign(span).catch(error => life.fail(error)))
      const resigned = await Promise.all(resigning)
      if (!resigned.includes(true)) return
    }
  }

  /** False if there is no way to. */
  async #resign(span: Span): Promise<boolean> {
    const { view, life, id, reached } = this.#context
    const replica = this.#replicas.at(span)
    const ownership = this.#ownerships.of(span)
    if (replica === undefined) return false
    if (await this.#failover.resign(span, replica, ownership)) return true
    // The last holder passes the span on, so that those who stay can serve it. With one replica
    // that would copy everything at each restart.
    const { layout } = view
    const heir = idsOf(standIns(layout, span.home)).find(
      other => other !== id && isUsable(this.#context, other)
    )
    const isLast = span.copies.length === 0 && layout.settings.replicas > 1
    if (!isLast || heir === undefined || ownership === undefined) return false
    const isFree = (): boolean => ownership.isOpen && !this.#moving.has(keyOf(span))
    await life.until(() => isFree() || ownership.isOver, SHUTDOWN_MS, ownership.changed)
    if (!isFree()) return ownership.isOver
    reached?.('passed on the last copy')
    const target = { owner: id, copies: [heir], away: span.away.filter(other => other !== heir) }
    await this.#handOver(span, ownership, target)
    return ownership.isOver
  }
}
