import type { Bytes } from './bytes.js'
import { contains, type Range } from './range.js'

/** A treap, in the order of `low` and then of `id`. */
interface Node<T> extends Range {
  item: T
  id: number
  priority: number
  left: Node<T> | undefined
  right: Node<T> | undefined
  /** The highest `high` here and below. */
  reach: Bytes | null
}

const higher = (a: Bytes | null, b: Bytes | null): Bytes | null => {
  if (a === null || b === null) return null
  return a > b ? a : b
}
const isBefore = <T>(a: Node<T>, b: Node<T>): boolean =>
  a.low < b.low || (a.low === b.low && a.id < b.id)

function updated<T>(node: Node<T>): Node<T> {
  const { high, left = node, right = node } = node
  // A missing child is the node itself, whose old reach must not count.
  node.reach = high
  node.reach = higher(high, higher(left.reach, right.reach))
  return node
}

/** The nodes before `at`, and the others. */
function split<T>(tree: Node<T> | undefined, at: Node<T>): [Node<T>?, Node<T>?] {
  if (tree === undefined) return []
  const goesLeft = isBefore(tree, at)
  const [before, others] = split(goesLeft ? tree.right : tree.left, at)
  if (goesLeft) tree.right = before
  else tree.left = others
  return goesLeft ? [updated(tree), others] : [before, updated(tree)]
}

function join<T>(before: Node<T> | undefined, after: Node<T> | undefined): Node<T> | undefined {
  if (before === undefined || after === undefined) return before ?? after
  const top = before.priority > after.priority ? before : after
  if (top === before) before.right = join(before.right, after)
  else after.left = join(before, after.left)
  return updated(top)
}

function without<T>(tree: Node<T> | undefined, node: Node<T>): Node<T> | undefined {
  if (tree === undefined) return undefined
  if (tree === node) return join(node.left, node.right)
  if (isBefore(node, tree)) tree.left = without(tree.left, node)
  else tree.right = without(tree.right, node)
  return updated(tree)
}

function collect<T>(tree: Node<T> | undefined, key: Bytes, found: T[]): void {
  if (tree === undefined || (tree.reach !== null && tree.reach <= key)) return
  collect(tree.left, key, found)
  if (contains(tree, key)) found.push(tree.item)
  if (tree.low <= key) collect(tree.right, key, found)
}

/** Finds the ranges that hold a key, without looking at the others. */
export class IntervalTree<T> {
  #root: Node<T> | undefined
  #count = 0

  /** Returns what takes it out again. */
  add({ low, high }: Range, item: T): () => void {
    const id = ++this.#count
    // Scattered enough to keep the tree shallow, and the same in every run of a simulation.
    const priority = Math.imul(id ^ (id >>> 7), 0x9e3779b1)
    const node = { low, high, item, id, priority, left: undefined, right: undefined, reach: high }
    const [before, others] = split(this.#root, node)
    this.#root = join(join(before, node), others)
    return () => {
      this.#root = without(this.#root, node)
    }
  }

  at(key: Bytes): T[] {
    const found: T[] = []
    collect(this.#root, key, found)
    return found
  }
}
