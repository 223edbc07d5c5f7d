import type { LoadOptions } from '../../api.js'
import { hasCode } from '../../errors.js'
import { LOAD_WINDOW, REQUEST_BYTES, REQUEST_KEYS } from '../../limits.js'
import type { Bytes } from '../../model/keys/bytes.js'
import { compareKeys } from '../../model/keys/range.js'
import type { Client, RawWrite } from './client.js'
import { byKey, scatterAll } from './scatter.js'
import { partly } from './walks.js'

/** Requests grow while they are answered within this time, and shrink otherwise. */
const QUICK_ANSWER_MS = 1000

/** A request in flight. `ended` never rejects: an error becomes the loader's failure. */
interface Pending {
  writes: RawWrite[]
  ended: Promise<void>
}

/** A bulk write: a few large requests in flight, and the source held back while they are. */
export class Loader {
  readonly #client: Client
  readonly #options: LoadOptions
  readonly #pending = new Set<Pending>()
  /** The entries for the next request, which come to `#bytes`. */
  #writes: RawWrite[] = []
  #bytes = 0
  /**
   * Of the largest request. Where the mesh is slow, smaller ones still finish within their timeout.
   */
  #share = 1 / 8
  #written = 0
  #hasBegun = false
  /** The first error. No request is started after it. */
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
    for (const request of this.#pending) if (shareKey(request.writes, writes)) await request.ended
    while (this.#pending.size >= LOAD_WINDOW) {
      await Promise.race([...this.#pending].map(request => request.ended))
    }
    this.#throwIfFailed()
    if (writes.length === 0) return
    const ended = this.#write(writes)
      .catch((error: unknown) => {
        this.#failure ??= { error }
      })
      .then(() => {
        this.#pending.delete(request)
      })
    const request = { writes, ended }
    this.#pending.add(request)
  }

  async #write(writes: RawWrite[]): Promise<void> {
    const client = this.#client
    const { router } = client
    const { clock } = client.environment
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
    const wasQuick = clock.now() - sentAt < QUICK_ANSWER_MS
    this.#share = wasQuick ? Math.min(1, this.#share * 1.5) : Math.max(1 / 32, this.#share / 1.5)
  }

  #throwIfFailed(): void {
    this.#options.signal?.throwIfAborted()
    if (this.#failure === undefined) return
    const { error } = this.#failure
    if (!this.#hasBegun) throw error
    throw partly(
      error,
      `${this.#written} entries were written, and maybe more; load the rest again.`
    )
  }

  /** Waits for what is in flight, whatever becomes of it. */
  async settle(): Promise<void> {
    await Promise.all([...this.#pending].map(request => request.ended))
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
