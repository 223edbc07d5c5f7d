import type { Bytes } from '../../../model/keys/bytes.js'
import { IntervalTree } from '../../../model/keys/interval-tree.js'
import type { Range } from '../../../model/keys/range.js'
import type { Lifetime } from '../../runtime/lifetime.js'

type Wake = () => void

/** The watches that wait for a change to one span. A batch wakes only those that it concerns. */
export class Watchers {
  readonly #life: Lifetime
  readonly #mostUnseenBytes: number
  readonly #byBounds = new IntervalTree<Wake>()
  readonly #all = new Set<Wake>()
  /** The last batch that concerns none of them. */
  #seq = 0
  /** What the log has gained since they were all woken. */
  #unseenBytes = 0

  /** A watch must not fall so far behind that a new owner's log would no longer reach it. */
  constructor(life: Lifetime, logBytes: number) {
    this.#life = life
    this.#mostUnseenBytes = logBytes / 4
  }

  get isEmpty(): boolean {
    return this.#all.size === 0
  }

  /**
   * Waits for a change to `range` after batch `seq`, which has to be the last, but for `ms` at
   * most. Resolves to the batch up to which there was none.
   */
  wait(range: Range, seq: number, ms: number): Promise<number> {
    this.#seq = seq
    return new Promise(resolve => {
      const wake = (): void => {
        cancel()
        remove()
        this.#all.delete(wake)
        resolve(this.#seq)
      }
      const cancel = this.#life.after(ms, wake)
      const remove = this.#byBounds.add(range, wake)
      this.#all.add(wake)
    })
  }

  onBatch(seq: number, keys: readonly Bytes[], logBytes: number): void {
    for (let i = 0; i < keys.length && !this.isEmpty; i++) {
      for (const wake of this.#byBounds.at(keys[i])) wake()
    }
    this.#seq = seq
    this.#unseenBytes += logBytes
    if (this.#unseenBytes > this.#mostUnseenBytes) this.wakeAll()
  }

  wakeAll(): void {
    this.#unseenBytes = 0
    for (const wake of this.#all) wake()
  }
}
