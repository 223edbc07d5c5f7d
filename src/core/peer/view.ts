import { assert } from '../../errors.js'
import { CALL_MS } from '../../limits.js'
import { applyDiff, type Diff } from '../../model/layout/diff.js'
import type { Layout } from '../../model/layout/layout.js'
import type { Network } from '../runtime/network.js'

/**
 * The latest layout that this peer has heard of. In a large mesh it may be far behind in all that
 * does not concern this peer.
 */
export class View {
  readonly #network: Network
  readonly #admit: (layout: Layout) => boolean
  readonly #onChange: (layout: Layout, before: Layout | undefined) => void
  readonly #fetching = new Map<string, Promise<void>>()
  #layout: Layout | undefined

  constructor(
    network: Network,
    stored: Layout | undefined,
    admit: (layout: Layout) => boolean,
    onChange: (layout: Layout, before: Layout | undefined) => void
  ) {
    this.#network = network
    this.#layout = stored
    this.#admit = admit
    this.#onChange = onChange
  }

  /** It only rises, and is 0 until the peer is a member. */
  get epoch(): number {
    return this.#layout?.epoch ?? 0
  }

  get layout(): Layout {
    assert(this.#layout !== undefined, 'a peer acts only once it is a member')
    return this.#layout
  }

  /** Takes a decided layout, if it is news. */
  adopt(layout: Layout): void {
    if (layout.epoch <= this.epoch || !this.#admit(layout)) return
    const before = this.#layout
    this.#layout = layout
    this.#onChange(layout, before)
  }

  /** The same for a difference. One that starts after this view is of no use. */
  apply(diff: Diff): void {
    const layout = applyDiff(this.#layout, diff)
    if (layout !== undefined) this.adopt(layout)
  }

  /** Asks `from` for a newer layout. */
  fetch(from: string): Promise<void> {
    let fetching = this.#fetching.get(from)
    if (fetching === undefined) {
      fetching = this.#network
        .request(from, { type: 'news', known: this.epoch }, CALL_MS)
        .then(reply => {
          this.#fetching.delete(from)
          if (reply.type === 'news') this.apply(reply.diff)
        })
      this.#fetching.set(from, fetching)
    }
    return fetching
  }

  /** Tries to reach `epoch`, which `from` has. */
  async catchUp(from: string, epoch: number): Promise<void> {
    // A fetch that was already under way may bring an older one.
    for (let tries = 0; tries < 2 && this.epoch < epoch; tries++) await this.fetch(from)
  }
}
