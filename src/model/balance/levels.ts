// The algorithm of Babcock and Ganesan, "A Distributed Ordered Dictionary with (1+ε) Load Balance".
import { cheapest, Draft } from './draft.js'
import { heaviest, lightest, type Goal } from './loads.js'

const MAX_STEPS_PER_PEER = 16
/** Keeps a power of δ that is a whole number from being taken for slightly more. */
const ROUNDING = 1e-13

/** A level is a band of loads, each δ times the one below, where δ³ = 1+ε. */
export class Scale {
  /** How many peers on each side make up a neighbourhood. */
  readonly reach: number
  readonly #logDelta: number

  constructor(epsilon: number) {
    this.#logDelta = Math.log1p(epsilon) / 3
    this.reach = Math.ceil(2 / Math.expm1(this.#logDelta) + 1)
  }

  /** The least whole load of a level. */
  floorOf(level: number): number {
    return level <= 0 ? 0 : Math.ceil(Math.exp(level * this.#logDelta) * (1 - ROUNDING))
  }

  levelOf(load: number): number {
    const level = Math.floor(Math.log(Math.max(load, 1)) / this.#logDelta)
    // Rounding must not let this disagree with floorOf.
    if (load < this.floorOf(level)) return level - 1
    return load < this.floorOf(level + 1) ? level : level + 1
  }
}

/** The invariants seen as broken by insertions (`sign` 1) or by deletions (-1). */
interface Violation {
  sign: 1 | -1
  /** How much each peer can still gain (or lose); negative where it has gone too far. */
  room: number[]
  excess: number
}

/** Keeps all peers within three levels, and each within one level of its neighbourhood. */
export function levels(loads: readonly number[], goal: Goal): Draft {
  const scale = new Scale(goal.epsilon)
  const draft = new Draft(loads, goal)
  let manyAtOnce = false
  for (let left = MAX_STEPS_PER_PEER * loads.length; left > 0; left--) {
    const violation = violationOf(draft, scale, goal)
    if (violation === undefined) {
      // An empty peer counts as level 0, so with a large ε the invariants can hold where the bound
      // does not.
      if (!draft.isBalanced) break
      return manyAtOnce ? cheapest([new Draft(loads, goal).spread(), draft]) : draft
    }
    manyAtOnce ||= left === MAX_STEPS_PER_PEER * loads.length && violation.excess > 1
    repair(draft, violation, scale)
  }
  // The algorithm is made for one change at a time and for large loads. Beyond that, even out
  // everyone.
  return new Draft(loads, goal).spread()
}

/**
 * The loads do not tell which operation came last, so the smaller of the two explanations is taken.
 */
function violationOf(draft: Draft, scale: Scale, { slack }: Goal): Violation | undefined {
  const { shares } = draft
  const smallest = shares[lightest(shares)]
  const largest = shares[heaviest(shares)]
  if (largest - smallest <= Math.max(slack, 1)) return undefined
  const bottom = scale.levelOf(smallest)
  const top = scale.levelOf(largest)
  const ceilings = [1, 2, 3].map(above => scale.floorOf(bottom + above))
  const grown = violationBy(draft, 1, ceilings, scale.reach)
  if (grown.excess === 0) return undefined
  if (grown.excess === 1) return grown
  const floors = [0, 1, 2].map(below => scale.floorOf(top - below))
  const shrunk = violationBy(draft, -1, floors, scale.reach)
  return shrunk.excess < grown.excess ? shrunk : grown
}

/**
 * The `edges` end the outermost level and the two after it. Near a peer of the outermost, the
 * second is the limit.
 */
function violationBy(
  { loads, weights }: Draft,
  sign: 1 | -1,
  edges: number[],
  reach: number
): Violation {
  // A load that grows has to stay below an edge, and one that shrinks may reach it.
  const roomTo = (edge: number, at: number): number =>
    sign * (Math.ceil(edge * weights[at]) - (sign > 0 ? 1 : 0) - loads[at])
  const room = loads.map((_, at) => roomTo(edges[2], at))
  for (let at = 0, marked = 0; at < loads.length; at++) {
    if (roomTo(edges[0], at) < 0) continue
    const end = Math.min(loads.length, at + reach + 1)
    for (marked = Math.max(marked, at - reach); marked < end; marked++) {
      room[marked] = roomTo(edges[1], marked)
    }
  }
  return {
    sign,
    room,
    excess: room.reduce((excess, left) => (left < 0 ? excess - left : excess), 0)
  }
}

function repair(draft: Draft, { sign, room }: Violation, scale: Scale): void {
  const { loads } = draft
  const worst = lightest(room)
  // Case 1: a peer in the extended neighbourhood has room.
  for (let distance = 1; distance <= 2 * scale.reach; distance++) {
    const helper = room[worst - distance] > 0 ? worst - distance : worst + distance
    if (room[helper] > 0) {
      const amount = sign * Math.min(-room[worst], room[helper])
      loads[worst] -= amount
      loads[helper] += amount
      return
    }
  }
  // Case 2: none has.
  if (sign === 1) relocate(draft, lightest(draft.shares), worst, scale)
  else relocate(draft, worst, heaviest(draft.shares), scale)
}

function relocate(draft: Draft, light: number, heavy: number, scale: Scale): void {
  const { loads } = draft
  const heirs = neighbourhood(loads, light, scale)
  heirs.forEach((heir, nth) => {
    const part = Math.round(loads[light] / (heirs.length - nth))
    loads[light] -= part
    loads[heir] += part
  })
  for (const heir of heirs) {
    for (const other of neighbourhood(loads, heir, scale)) {
      if (other !== light) closeGap(draft, heir, other, scale)
    }
  }
  const place = light < heavy ? heavy : heavy + 1
  draft.reorder(light, place)
  draft.spread(
    Math.max(0, place - 1 - scale.reach),
    Math.min(loads.length, place + 1 + scale.reach)
  )
}

/** Passes on just enough that `from` is no longer two levels above `to`. */
function closeGap({ loads, weights }: Draft, from: number, to: number, scale: Scale): void {
  const level = scale.levelOf(loads[to] / weights[to])
  const amount = Math.min(
    loads[from] - Math.ceil(scale.floorOf(level + 2) * weights[from]) + 1,
    Math.ceil(scale.floorOf(level + 1) * weights[to]) - loads[to]
  )
  if (amount <= 0) return
  loads[from] -= amount
  loads[to] += amount
}

/** Nearest first, without `at` itself. */
function neighbourhood(loads: readonly number[], at: number, { reach }: Scale): number[] {
  const length = Math.min(reach, loads.length)
  const pairs = Array.from({ length }, (_, nth) => [at - nth - 1, at + nth + 1])
  return pairs.flat().filter(position => position >= 0 && position < loads.length)
}
