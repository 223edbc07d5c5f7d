import type { LoadOptions } from '../../api.js'
import { hasCode } from '../../errors.js'
import { LOAD_WINDOW, REQUEST_BYTES, REQUEST_KEYS } from '../../limits.js'
import type { Bytes } from '../../model/keys/bytes.js'
import { compareKeys } from '../../model/keys/range.js'
import type { Client, RawWrite } from './client.js'
import { byKey, scatterAll } from './scatter.js'
import { partly } from './walks.js'

const BRISK_MS = 1000

interface Flight {
  writes: RawWrite[]
  landed: Promise<void>
}

/** A bulk write: a few large requests in flight, and the source held back while they are. */
export class Loader {
  readonly #client: Client
  readonly #options: LoadOptions
  readonly #flights = new Set<Flight>()
  #writes: RawWrite[] = []
  #bytes = 0
  /**
   * Of the largest request. Where the mesh is slow, smaller ones still finish within their timeout.
   */
  #share = 1 / 8
  #written = 0
  #hasBegun = false
  #failure: { error: unknown } | undefined

  constructor(client: Client, options: LoadOptions) {
    this.#client = client
    this.#options = options
  }

  /** True when it is time to `send()`. */
  add(key: Bytes, value: Bytes): boolean {
    this.#writes.push({ key, value })
    this.#bytes += key.length + value.length
    return (
      this.#writes.length >= this.#share * REQUEST_KEYS ||
      this.#bytes >= this.#share * REQUEST_BYTES
    )
  }

  async send(): Promise<void> {
    // Holders store keys faster in order. The sort is stable, so the last value for a key still
    // wins.
    const writes = this.#writes.sort((a, b) => compareKeys(a.key, b.key))
    this.#writes = []
    this.#bytes = 0
    // Requests may overtake each other, and the last value for a key has to win.
    for (const flight of this.#flights) if (shareKey(flight.writes, writes)) await flight.landed
    while (this.#flights.size >= LOAD_WINDOW)
      await Promise.race([...this.#flights].map(flight => flight.landed))
    this.#throwIfFailed()
    if (writes.length === 0) return
    const landed = this.#write(writes)
      .catch((error: unknown) => {
        this.#failure ??= { error }
      })
      .then(() => {
        this.#flights.delete(flight)
      })
    const flight = { writes, landed }
    this.#flights.add(flight)
  }

  async #write(writes: RawWrite[]): Promise<void> {
    const client = this.#client
    const {
      router,
      environment: { clock }
    } = client
    const sentAt = clock.now()
    await client.tickets.use(ticket =>
      scatterAll(
        writes,
        router.retries(this.#options),
        byKey(router.map, write => write.key),
        async (pointer, part, retries) => {
          try {
            if (!(await client.writePart(ticket, pointer, part, retries))) return part
          } catch (error) {
            if (!hasCode(error, 'FULL') || part.length === 1) throw error
            // A request may be too large for a small peer that has room for its halves, one after
            // the other.
            await this.#write(part.slice(0, part.length >> 1))
            await this.#write(part.slice(part.length >> 1))
            return []
          }
          this.#hasBegun = true
          this.#written += part.length
          this.#options.onProgress?.(this.#written)
          return []
        }
      )
    )
    this.#share =
      clock.now() - sentAt < BRISK_MS
        ? Math.min(1, this.#share * 1.5)
        : Math.max(1 / 32, this.#share / 1.5)
  }

  #throwIfFailed(): void {
    this.#options.signal?.throwIfAborted()
    if (this.#failure === undefined) return
    throw this.#hasBegun
      ? partly(
          this.#failure.error,
          `${this.#written} entries were written, and maybe more; load the rest again.`
        )
      : this.#failure.error
  }

  /** Waits for what is in flight, whatever becomes of it. */
  async settle(): Promise<void> {
    await Promise.all([...this.#flights].map(flight => flight.landed))
  }

  /** Resolves to the number of entries written. */
  async finish(): Promise<number> {
    await this.send()
    await this.settle()
    this.#throwIfFailed()
    return this.#written
  }
}

/** Both are in order. */
function shareKey(some: RawWrite[], others: RawWrite[]): boolean {
  for (let i = 0, j = 0; i < some.length && j < others.length;) {
    if (some[i].key < others[j].key) i++
    else if (some[i].key === others[j].key) return true
    else j++
  }
  return false
}
