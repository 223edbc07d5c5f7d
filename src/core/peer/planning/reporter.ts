import {
  BEAT_MS,
  CALL_MS,
  PLANNER_GAP_MS,
  REPORT_GAP_MS,
  REST_BEAT_MS,
  STALL_MS,
  WATCHED_REPORT_MS
} from '../../../limits.js'
import { weighsWork } from '../../../model/balance/measure.js'
import { isSmall } from '../../../model/layout/concerned.js'
import { isSlow, isUp, type Layout, spanAt } from '../../../model/layout/layout.js'
import { isAtHome, placed } from '../../../model/layout/placement.js'
import { plannersOf } from '../../../model/layout/voters.js'
import type { Load } from '../../../model/protocol/peer-messages.js'
import { type Needs, isActive } from '../context.js'

type Context = Needs<'detector' | 'id' | 'life' | 'network' | 'random' | 'run' | 'view'>

/** A layout that does not concern a peer reaches it after this long; sooner if there are many. */
const REFRESH = { ms: 600_000, soonerMs: 60_000, manyEpochs: 64 }
/** A peer that cannot reach the planner asks others for news: eagerly at first, then slowly. */
const SEARCH = { eagerForMs: 15_000, eagerMs: BEAT_MS, slowMs: REST_BEAT_MS }

/** How often a member reports if nothing changes. */
export function reportMs(layout: Layout, id: string): number {
  if (layout.voters.includes(id)) return REST_BEAT_MS
  const leastMs = layout.settings.replicas > 1 ? WATCHED_REPORT_MS : REST_BEAT_MS
  return Math.max(leastMs, placed(layout).length * PLANNER_GAP_MS)
}

interface Reported {
  load: (withWork: boolean) => Load
  isStopping: () => boolean
  onPace: (ms: number) => void
  onNoRoom: () => void
  onAnswer: (isAnswered: boolean) => void
}

/** Tells the planner this peer's load when it has changed, and now and then that it is there. */
export class Reporter {
  readonly #context: Context
  readonly #peer: Reported
  /** What the planner was last told, as far as it matters to it. */
  #gist = ''
  #isUnderWay = false
  #isHurried = false
  // Times go by the clock of `FailureDetector`.
  #sentAt = -Infinity
  #searchedAt = 0
  /** Since when the planner has not answered. Until its first answer, since the start. */
  #unansweredSince: number | undefined = 0
  /** When this peer's layout was last known to be the planner's. */
  #currentAt = 0

  constructor(context: Context, peer: Reported) {
    this.#context = context
    this.#peer = peer
  }

  /** The next look does not wait for the gap between two reports. */
  hurry(): void {
    this.#isHurried = true
  }

  tick(): void {
    const { view, detector, life, id } = this.#context
    const { layout } = view
    const now = detector.now()
    if (this.#peer.isStopping()) return
    if (!isActive(this.#context)) this.#unansweredSince ??= now
    this.#lookForNews(now)
    const waitedMs = now - this.#sentAt
    // In a large mesh, a millisecond for each member.
    const gapMs = this.#isHurried ? 0 : Math.max(REPORT_GAP_MS, placed(layout).length)
    if (this.#isUnderWay || waitedMs < gapMs * 0.9 || !isActive(this.#context)) return
    this.#isHurried = false
    const withWork = weighsWork(layout.settings)
    const load = this.#peer.load(withWork)
    const doubts = detector.doubts(layout)
    const gist = gistOf(layout, load, doubts, layout.voters.includes(id))
    const isAtRest = this.#isAtRest(load)
    let dueMs = isAtRest ? reportMs(layout, id) : REST_BEAT_MS
    if (isSlow(layout, id)) dueMs = REST_BEAT_MS / 2
    if (this.#unansweredSince !== undefined) dueMs = this.#searchMs(now)
    if (gist === this.#gist && waitedMs < dueMs * 0.9) return
    this.#gist = gist
    life.spawn(this.#report(withWork ? load : this.#peer.load(true), doubts, isAtRest))
  }

  /** If not, what it waits for may be any change at all. */
  #isAtRest({ spans, doing }: Load): boolean {
    const { view, id } = this.#context
    const { layout } = view
    const areHome = spans.every(({ low }) => isAtHome(layout, spanAt(layout, low)))
    return doing.length === 0 && areHome && isUp(layout, id)
  }

  async #report(load: Load, doubts: string[], isAtRest: boolean): Promise<void> {
    const { view, network, detector, run } = this.#context
    const [planner] = plannersOf(view.layout)
    const sentAt = (this.#sentAt = detector.now())
    this.#isUnderWay = true
    const reply = await network.request(planner, { type: 'report', run, load, doubts }, CALL_MS)
    this.#isUnderWay = false
    this.#peer.onAnswer(reply.type === 'noted')
    if (reply.type !== 'noted') {
      this.#unansweredSince ??= sentAt
      return
    }
    this.#unansweredSince = undefined
    this.#peer.onPace(reply.paceMs)
    if (reply.hasNoRoom === true) this.#peer.onNoRoom()
    const behind = reply.epoch - view.epoch
    const staleMs = behind > REFRESH.manyEpochs ? REFRESH.soonerMs : REFRESH.ms
    if (!isAtRest || reply.concerns > view.epoch || sentAt - this.#currentAt > staleMs) {
      await view.catchUp(planner, reply.epoch)
    }
    if (view.epoch >= reply.epoch) this.#currentAt = sentAt
  }

  #searchMs(now: number): number {
    const isEager = now - (this.#unansweredSince ?? now) < SEARCH.eagerForMs
    return isEager ? SEARCH.eagerMs : SEARCH.slowMs
  }

  /** The voters may all have been replaced, or this peer may be at an address that nobody knows. */
  #lookForNews(now: number): void {
    const { view, network, random, life, id } = this.#context
    if (now - (this.#unansweredSince ?? now) < CALL_MS) return
    // In a large mesh each look is a new connection, and all make them when the planner is busy.
    const gapMs = isSmall(view.layout) ? this.#searchMs(now) : SEARCH.slowMs
    if (now - this.#searchedAt < gapMs) return
    this.#searchedAt = now
    const { members } = view.layout
    const others = [...members.map(member => member.id).filter(it => it !== id), ...network.seeds()]
    if (others.length > 0) life.spawn(view.fetch(others[Math.floor(random() * others.length)]))
  }
}

/** A voter also reports on each new layout, and so soon finds out if the planner has gone. */
function gistOf(layout: Layout, load: Load, doubts: string[], isVoter: boolean): string {
  const spans = load.spans.map(({ version, keys, bytes, serving, refusedBy, work }) => {
    return [version, keys, bytes, serving, refusedBy, Math.round(work)]
  })
  const [planner] = plannersOf(layout)
  return JSON.stringify([
    planner,
    isVoter && layout.epoch,
    spans,
    load.stored,
    load.largest,
    load.isBusy,
    load.laggards,
    // The planner tells a stalled disk by the others' that are not.
    Math.round(Math.log2(1 + Math.floor(load.delays.diskMs / (STALL_MS / 8)))),
    load.delays.diskMs > STALL_MS,
    doubts
  ])
}
