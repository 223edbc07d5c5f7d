import { BEAT_MS, LEASE_MS, REST_BEAT_MS } from '../../limits.js'
import { isSmall } from '../../model/layout/concerned.js'
import { isSlow, isUp, memberOf } from '../../model/layout/layout.js'
import { isPlaced, nearest } from '../../model/layout/placement.js'
import { momentOf } from '../runtime/clock.js'
import { NO_WRITES, type RecordWrite } from '../runtime/store.js'
import { type Needs, isActive } from './context.js'
import type { Ownership } from './owning/ownership.js'
import type { Ownerships } from './owning/ownerships.js'

type Context = Needs<
  | 'activity'
  | 'clock'
  | 'detector'
  | 'id'
  | 'life'
  | 'network'
  | 'run'
  | 'store'
  | 'timing'
  | 'view'
>

/** Removes a record that is never there, which takes a sync like any write. */
const PROBE: RecordWrite = ['probe', null]
const MOST_YARDSTICKS = 4

/**
 * Renews the leases on the spans that this peer owns, and keeps an eye on members that it has
 * doubts about. At rest it beats only to show that it is alive, and its leases lapse in between.
 */
export class Heartbeat {
  readonly #context: Context
  readonly #ownerships: Ownerships
  #beatAt = -Infinity
  /** How much later than usual the copies were told to expect the next beat. */
  #restMs = 0

  constructor(context: Context, ownerships: Ownerships) {
    this.#context = context
    this.#ownerships = ownerships
  }

  tick(): void {
    const { view, clock, detector, activity, timing, store, life, id } = this.#context
    if (!isActive(this.#context)) return
    const all = this.#ownerships.all
    const doubts = detector.doubts(view.layout)
    const isLate = ({ followers }: Ownership): boolean => followers.isAnyLate()
    // In a large mesh, answers may be late for want of a processor. If that woke everyone, the
    // beats alone would keep them so.
    if (isSmall(view.layout) && (doubts.length > 0 || all.some(isLate))) activity.note()
    const restMs = activity.isResting ? REST_BEAT_MS - BEAT_MS : 0
    if (clock.now() - this.#beatAt < (BEAT_MS + Math.min(restMs, this.#restMs)) * 0.9) return
    this.#beatAt = clock.now()
    this.#restMs = restMs
    const copies = new Set(all.flatMap(({ span }) => span.copies))
    // With nothing to write, a peer that is set aside would not learn that its disk has mended.
    if (isSlow(view.layout, id) && !timing.isWriting) life.spawn(store.write(NO_WRITES, [PROBE]))
    for (const to of new Set([...copies, ...doubts, ...this.#yardsticks(copies)])) {
      const ownerships = all.filter(({ span }) => span.copies.includes(to))
      if (to !== id) life.spawn(this.#beat(to, ownerships))
    }
  }

  /** Further members to time a round trip to, if the `copies` cannot show whose link is slow. */
  #yardsticks(copies: Set<string>): string[] {
    const { view, timing, id } = this.#context
    const { layout } = view
    const isInDoubt = timing.delays.linkMs > layout.settings.maxLagMs / 2
    // A peer that stopped timing a slow link would be set aside for good.
    if (!isInDoubt && (layout.settings.replicas === 1 || copies.size > 0)) return []
    const home = isPlaced(memberOf(layout, id)) ? id : layout.spans[0].home
    return nearest(layout, home, 1 + (isInDoubt ? MOST_YARDSTICKS : 1)).filter(it =>
      isUp(layout, it)
    )
  }

  async #beat(to: string, ownerships: Ownership[]): Promise<void> {
    const { view, network, clock, detector, timing, run } = this.#context
    // A lease counts from before it was asked for, so it ends here before it does at the copy.
    const askedAt = momentOf(clock)
    const leases = ownerships.map(({ span: { low, version } }) => ({ low, version }))
    const epoch = Math.max(0, ...leases.map(({ version }) => version))
    for (const { followers } of ownerships) followers.expectAnswer(to)
    const beat = { type: 'beat' as const, epoch, run, restMs: this.#restMs, leases }
    const reply = await network.request(to, beat, LEASE_MS)
    if (reply.type !== 'beat') return detector.missed(to)
    timing.noteRoundTrip(clock.now() - askedAt.now)
    for (const [i, { followers, changed }] of ownerships.entries()) {
      const hadLease = followers.hasLease()
      if (reply.granted[i]) followers.granted(to, askedAt, reply.room)
      if (!hadLease) changed.fire()
    }
    // A refusal may be the first sign that this peer has been replaced.
    if (reply.granted.includes(false)) await view.catchUp(to, reply.epoch)
  }
}
