import { isUnreadable } from '../../../errors.js'
import { BEAT_MS } from '../../../limits.js'
import type { Clock } from '../../runtime/clock.js'
import type { Lifetime } from '../../runtime/lifetime.js'
import type { Entries, Store } from '../../runtime/store.js'
import { untilReadable } from '../../runtime/until-readable.js'

/**
 * Notices that the store cannot be read, for a reason that may pass, and when it can again. Whoever
 * made the read tries again later. Meanwhile the disk counts as stalled, so if the trouble lasts
 * the peer is set aside, and the other holders serve its keys.
 */
export class ReadFailures {
  readonly #clock: Clock
  readonly #life: Lifetime
  readonly #log: (line: string) => void
  #since: number | undefined

  constructor(clock: Clock, life: Lifetime, log: (line: string) => void) {
    this.#clock = clock
    this.#life = life
    this.#log = log
  }

  get isFailing(): boolean {
    return this.#since !== undefined
  }

  get failingMs(): number {
    return this.#since === undefined ? 0 : this.#clock.now() - this.#since
  }

  /** The reads of `store`, with their failures noted. */
  watch(store: Store): Pick<Store, 'get' | 'page' | 'pin' | 'records' | 'recordNames'> {
    // A pin may be released by the time that its read is repeated, so the store takes its place.
    const watched = (entries: Entries): Entries => ({
      get: key => {
        try {
          return entries.get(key)
        } catch (error) {
          return this.#note(error, () => store.get(key))
        }
      },
      page: (range, options) =>
        entries
          .page(range, options)
          .catch(error => this.#note(error, () => store.page(range, options)))
    })
    const noted = <T>(read: () => Promise<T>): Promise<T> =>
      read().catch(error => this.#note(error, read))
    return {
      ...watched(store),
      pin: onLost => {
        const pinned = store.pin(onLost)
        return { ...watched(pinned), release: () => pinned.release() }
      },
      records: prefix => noted(() => store.records(prefix)),
      recordNames: (range, limit) => noted(() => store.recordNames(range, limit))
    }
  }

  #note(error: unknown, read: () => unknown): never {
    if (isUnreadable(error) && !this.isFailing) {
      this.#since = this.#clock.now()
      this.#log(`${error.message} This peer keeps trying.`)
      this.#life.spawn(this.#repeat(read))
    }
    throw error
  }

  async #repeat(read: () => unknown): Promise<void> {
    await this.#life.sleep(BEAT_MS)
    await untilReadable(this.#life, read)
    this.#since = undefined
    if (!this.#life.stopped) this.#log('This peer can read its disk again.')
  }
}
