import { sum } from '../../../model/balance/loads.js'
import { loadIn } from '../../../model/balance/measure.js'
import type { Measure, PeerLoad, Plan } from '../../../model/balance/moves.js'
import { applyMove, applyReorder } from '../../../model/balance/replay.js'
import { PASSING } from '../../../model/balance/room.js'

/**
 * A SHIFT up to this size is never made in parts: each part costs a handover. Work says nothing of
 * size.
 */
export const LEAST_PART = { keys: 16_000, bytes: 8_000_000, work: Infinity }
const MAX_AT_ONCE = 64

/** A move, with members' ids in place of their positions. */
export type Step = ShiftStep | ReorderStep

export interface ShiftStep {
  type: 'shift'
  from: string
  to: string
  amount: number
  all: boolean
}

export interface ReorderStep {
  type: 'reorder'
  id: string
  /** Null for the first place. */
  after: string | null
  /** Its neighbours before and after the move, between whom SHIFTs depend on it. */
  beside: string[]
}

/** Who is bound up in the moves that come before the one being looked at. */
class Ahead {
  readonly senders = new Set<string | null>()
  readonly receivers = new Set<string | null>()
  /** The members that REORDERs move, or put another behind. */
  readonly reordered = new Set<string | null>()
  readonly beside = new Set<string>()

  add(step: Step): void {
    if (step.type === 'shift') {
      this.senders.add(step.from)
      this.receivers.add(step.to)
      return
    }
    this.reordered.add(step.id).add(step.after)
    for (const id of [step.id, ...step.beside]) this.beside.add(id)
  }

  has(id: string | null): boolean {
    return this.senders.has(id) || this.receivers.has(id) || this.reordered.has(id)
  }
}

/** Deals out a plan's moves, each as soon as the earlier ones that it touches are done. */
export class Schedule {
  readonly measure: Measure
  /** The heaviest load once all is done. */
  readonly heaviest: number
  /** What is left of the plan, in its order. */
  #waiting: Step[]
  /** The part of each waiting move that has been dealt out. If it fails, it stays here. */
  readonly #begun = new Map<Step, Step>()
  /** Each member's load once the finished moves are counted. */
  readonly #loads: Map<string, number>
  /** About how much load the peer with the least room could take. */
  readonly #spare: number
  /**
   * Large SHIFTs go in parts, so that a row of peers all pass keys on at once. Made whole, each
   * would wait for the one before it, and the peer that is being written to would wait for them
   * all.
   */
  readonly #part: number

  /** `ids` are those of the `peers`. */
  constructor(ids: readonly string[], peers: readonly PeerLoad[], { unit, mix, moves }: Plan) {
    const loads = peers.map(peer => loadIn(peer, { unit, mix }))
    const room = Math.min(...peers.map(peer => PASSING * peer.capacity - peer.stored))
    this.measure = { unit, mix }
    this.#waiting = stepsOf(ids, moves)
    this.#loads = new Map(ids.map((id, at) => [id, loads[at]]))
    this.#spare = (room * sum(loads)) / Math.max(1, sum(peers.map(peer => peer.bytes)))
    this.#part = Math.max(LEAST_PART[unit], Math.floor(sum(loads) / loads.length / 2))
    for (const move of moves) applyMove(loads, move)
    this.heaviest = Math.max(...loads)
  }

  /** The moves, or parts of them, that can begin now. Each is to be passed to `finish`. */
  next(): Step[] {
    const ahead = new Ahead()
    const dealt: Step[] = []
    let spare = this.#spare
    for (const step of this.#waiting) {
      const part = this.#begun.get(step) ?? this.#partOf(step)
      // Where room is short, a move counts on the room that those before it make.
      spare -= part.type === 'shift' ? part.amount : 2 * this.heaviest
      const isCrowded = this.#begun.size >= MAX_AT_ONCE || (spare < 0 && this.#begun.size > 0)
      if (isCrowded) break
      if (!this.#begun.has(step) && this.#mayBegin(part, ahead)) {
        this.#begun.set(step, part)
        dealt.push(part)
      }
      ahead.add(step)
    }
    return dealt
  }

  finish(part: Step): void {
    const [step] = [...this.#begun].find(([, begun]) => begun === part) ?? []
    if (step === undefined) return
    this.#begun.delete(step)
    if (step.type === 'shift' && part.type === 'shift') {
      this.#loads.set(part.from, this.#loadOf(part.from) - part.amount)
      this.#loads.set(part.to, this.#loadOf(part.to) + part.amount)
      step.amount -= part.amount
      if (step.amount > 0) return
    }
    this.#waiting = this.#waiting.filter(other => other !== step)
  }

  #loadOf(id: string): number {
    return this.#loads.get(id) ?? 0
  }

  #partOf(step: Step): Step {
    const isWhole = step.type === 'reorder' || step.all || step.amount < 1.5 * this.#part
    return isWhole ? { ...step } : { ...step, amount: this.#part }
  }

  #mayBegin(step: Step, ahead: Ahead): boolean {
    if (step.type === 'reorder') return !ahead.has(step.id) && !ahead.has(step.after)
    const { from, to, all, amount } = step
    if (ahead.beside.has(from) || ahead.beside.has(to) || ahead.senders.has(from)) return false
    const waitsForKeys = ahead.receivers.has(from) && (all || amount >= this.#loadOf(from))
    return !waitsForKeys
  }
}

export function stepsOf(ids: readonly string[], moves: Plan['moves']): Step[] {
  const order = ids.slice()
  const beside = (at: number): string[] => [order[at - 1] ?? [], order[at + 1] ?? []].flat()
  return moves.map(move => {
    const { from, to } = move
    if (move.type === 'shift') return { ...move, from: order[from], to: order[to] }
    const before = beside(from)
    applyReorder(order, move)
    const after = order[to - 1] ?? null
    return { type: 'reorder', id: order[to], after, beside: [...before, ...beside(to)] }
  })
}
