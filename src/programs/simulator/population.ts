import { assert } from '../../errors.js'
import { heaviest, lightest, sum } from '../../model/balance/loads.js'
import type { Move } from '../../model/balance/moves.js'
import { applyMove } from '../../model/balance/replay.js'

/**
 * The simulator's mesh: how many keys each peer owns, kept so that an operation rarely looks at
 * every peer.
 */
export class Population {
  readonly loads: number[]
  total: number
  /** The positions of the heaviest and the lightest peer. */
  heavy = 0
  light = 0
  /** A Fenwick tree over the loads, made when first needed after a move. */
  #tree: number[] | undefined

  constructor(loads: readonly number[]) {
    this.loads = loads.slice()
    this.total = sum(loads)
    this.apply([])
  }

  change(at: number, by: 1 | -1): void {
    const { loads } = this
    const tree = this.#tree
    loads[at] += by
    this.total += by
    if (by < 0 && at === this.heavy) this.heavy = heaviest(loads)
    if (by > 0 && at === this.light) this.light = lightest(loads)
    if (loads[at] > loads[this.heavy]) this.heavy = at
    if (loads[at] < loads[this.light]) this.light = at
    for (let node = at + 1; tree !== undefined && node < tree.length; node += node & -node) {
      tree[node] += by
    }
  }

  /** Holds the moves to the rules that a live mesh would. */
  apply(moves: readonly Move[]): void {
    for (const move of moves) {
      const owned = this.loads[move.from]
      const isPossible =
        move.type === 'reorder'
          ? owned === 0
          : move.amount <= owned && Math.abs(move.from - move.to) === 1
      assert(isPossible, 'a planned move can be made')
      applyMove(this.loads, move)
    }
    this.heavy = heaviest(this.loads)
    this.light = lightest(this.loads)
    this.#tree = undefined
  }

  /** The position of the peer that owns the key with `rank` keys below it. */
  ownerOf(rank: number): number {
    const tree = (this.#tree ??= fenwick(this.loads))
    let at = 0
    for (let step = 1 << (31 - Math.clz32(tree.length)); step > 0; step >>= 1) {
      if (at + step < tree.length && tree[at + step] <= rank) rank -= tree[(at += step)]
    }
    return at
  }
}

function fenwick(loads: readonly number[]): number[] {
  const tree = [0, ...loads]
  for (let node = 1; node < tree.length; node++) {
    const parent = node + (node & -node)
    if (parent < tree.length) tree[parent] += tree[node]
  }
  return tree
}
