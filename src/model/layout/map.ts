import type { Bytes } from '../keys/bytes.js'
import {
  compareKeys,
  EVERYTHING,
  indexAt,
  intersect,
  overlaps,
  type Range,
  without
} from '../keys/range.js'
import { type Pointer, startOf } from './layout.js'

const UNKNOWN: Pointer = { ...EVERYTHING, owner: '', copies: [], version: 0 }

/** What a client believes about who owns which keys. An owner of `''` means that it has no idea. */
export class OwnerMap {
  /** In key order, and covering every key once. A pointer may be only a part of its span. */
  #pointers = [UNKNOWN]

  clear(): void {
    this.#pointers = [UNKNOWN]
  }

  at(key: Bytes): Pointer {
    return this.#pointers[indexAt(this.#pointers, key)]
  }

  /** Where a walk through `range` starts. */
  startOf(range: Range, reverse: boolean): Pointer {
    return startOf(this.#pointers, range, reverse)
  }

  within(range: Range): Pointer[] {
    return this.#pointers.filter(pointer => overlaps(pointer, range))
  }

  /**
   * Takes `pointer` for the keys of which it is newer news than the map has. A late pointer
   * therefore does no harm, and following pointers cannot go round in a circle.
   */
  learn(pointer: Pointer): void {
    const from = indexAt(this.#pointers, pointer.low)
    const to = pointer.high === null ? Infinity : indexAt(this.#pointers, pointer.high) + 1
    const near = this.#pointers.slice(from, to)
    if (!near.some(old => old.version < pointer.version && overlaps(old, pointer))) return
    const next: Pointer[] = []
    const append = (part: Pointer): void => {
      const last = next.at(-1)
      // Two spans may share a version and an owner; only the parts of this one pointer are joined.
      const followsOwnPart = last?.version === pointer.version && last.low >= pointer.low
      const isOwnPart = part.version === pointer.version && overlaps(part, pointer)
      if (followsOwnPart && isOwnPart) next[next.length - 1] = { ...last, high: part.high }
      else next.push(part)
    }
    for (const old of near) {
      if (old.version >= pointer.version || !overlaps(old, pointer)) {
        append(old)
        continue
      }
      const parts = [
        ...without(old, pointer).map(rest => ({ ...old, ...rest })),
        { ...pointer, ...intersect(old, pointer) }
      ]
      for (const part of parts.sort((a, b) => compareKeys(a.low, b.low))) append(part)
    }
    this.#pointers.splice(from, near.length, ...next)
  }
}
