// Whom the planner sets aside, and when it takes them back. To the rest of the mesh a member that
// is set aside is down, so no rule of safety has to know of slowness.
import {
  MAX_BLIND_PROBATION_MS,
  MAX_PROBATION_MS,
  PROBATION_MS,
  STALL_MS
} from '../../../limits.js'
import { delayMsOf, lags } from '../../../model/layout/lag.js'
import {
  type Cause,
  holdersOf,
  holds,
  isUp,
  type Layout,
  type Member
} from '../../../model/layout/layout.js'
import { fewestHolders, isAmongLastPermanent, placed } from '../../../model/layout/placement.js'
import { isPermanent } from '../../../model/layout/traits.js'
import type { Load } from '../../../model/protocol/peer-messages.js'
import type { Needs } from '../context.js'

type Context = Needs<'view'>

type Loads = ReadonlyMap<string, Load>

/** Times go by the clock of `FailureDetector`. */
interface Case {
  /** How often it was set aside again soon after it had been taken back. */
  relapses: number
  /** Since when it has kept pace, and when it was last seen to be set aside. */
  steadySince: number
  asideAt: number
  /** Whether it looked slow with nothing to do. If not, only trying it shows if it has mended. */
  wasSeenSlow: boolean
}

export class Probation {
  readonly #context: Context
  readonly #cases = new Map<string, Case>()

  constructor(context: Context) {
    this.#context = context
  }

  /** The one member to set aside now, and why. */
  laggard(loads: Loads): { id: string; cause: Cause } | undefined {
    const { layout } = this.#context.view
    const accused = new Map([...loads.values()].flatMap(load => load.laggards))
    for (const [id, { delays }] of loads) {
      if (delays.diskMs > STALL_MS && isAloneStalled(layout, loads, id)) accused.set(id, 'disk')
    }
    const found = [...accused].filter(
      ([id]) =>
        isUp(layout, id) &&
        loads.has(id) &&
        !isAmongLastPermanent(layout, id, fewestHolders(layout))
    )
    if (found.length === 0) return undefined
    const up = placed(layout).filter(({ id }) => isUp(layout, id) && loads.has(id)).length
    const slow = layout.members.filter(member => member.slow !== undefined).length
    // If half are slow, that is the pace of the mesh.
    const areFew = slow + found.length < up - found.length
    const [[id, cause]] = found
    return areFew && up > fewestHolders(layout) ? { id, cause } : undefined
  }

  /** Whether a member that is set aside, and answers with its load, may come back. */
  isOver({ id }: Member, loads: Loads, now: number): boolean {
    const { layout } = this.#context.view
    const others = [...loads].filter(([other]) => isUp(layout, other))
    const costs = others.map(([, load]) => delayMsOf(load.delays)).sort((a, b) => a - b)
    const own = loads.get(id)?.delays
    const usualMs = costs[costs.length >> 1] ?? 0
    const isLagging =
      own === undefined || lags(delayMsOf(own), usualMs, layout.settings.maxLagMs / 2)
    const found = this.#caseOf(id, now)
    if (isLagging) found.steadySince = now
    found.wasSeenSlow ||= isLagging && own !== undefined
    const mostMs = found.wasSeenSlow ? MAX_PROBATION_MS : MAX_BLIND_PROBATION_MS
    return now - found.steadySince > Math.min(mostMs, PROBATION_MS * 2 ** found.relapses)
  }

  /** A slow disk is better than none. */
  isNeeded(member: Member): boolean {
    const { layout } = this.#context.view
    const up = placed(layout).filter(({ health }) => health === 'up')
    const isLastPermanent = isPermanent(member) && !up.some(isPermanent)
    return up.length < fewestHolders(layout) || isLastPermanent
  }

  onSetAside(id: string, now: number): void {
    for (const [other, { asideAt }] of this.#cases) {
      if (now - asideAt > MAX_BLIND_PROBATION_MS) this.#cases.delete(other)
    }
    const relapses = (this.#cases.get(id)?.relapses ?? -1) + 1
    this.#cases.set(id, { relapses, steadySince: now, asideAt: now, wasSeenSlow: false })
  }

  /** Another planner may have watched it until now. */
  restart(now: number): void {
    for (const found of this.#cases.values()) found.steadySince = now
  }

  #caseOf(id: string, now: number): Case {
    const fresh = { relapses: 0, steadySince: now, asideAt: now, wasSeenSlow: false }
    const found = this.#cases.get(id) ?? fresh
    found.asideAt = now
    this.#cases.set(id, found)
    return found
  }
}

/** Whether each of its spans has another holder whose disk is not held up. */
function isAloneStalled(layout: Layout, loads: Loads, id: string): boolean {
  const stalledMs = loads.get(id)?.delays.diskMs ?? 0
  const isQuick = (other: string): boolean =>
    lags(stalledMs, loads.get(other)?.delays.diskMs ?? Infinity, layout.settings.maxLagMs)
  const spans = layout.spans.filter(span => holds(span, id))
  return spans.length === 0
    ? [...loads.keys()].filter(isQuick).length * 2 > loads.size
    : spans.every(span => holdersOf(span).some(isQuick))
}
