import type { Entry, Expiry, LoadOptions } from '../../api.js'
import { hasCode, invalid, RangemeshError } from '../../errors.js'
import { LOAD_WINDOW, REQUEST_BYTES, REQUEST_KEYS, SLOW_ANSWER_MS } from '../../limits.js'
import type { Bytes } from '../../model/keys/bytes.js'
import type { Codec } from '../../model/keys/codec.js'
import { kindOf } from '../../model/keys/encodings.js'
import { compareKeys } from '../../model/keys/range.js'
import { withTime } from '../../model/keys/timed.js'
import { checkTtl } from './arguments.js'
import type { Client, RawWrite } from './client.js'
import { byKey, scatterAll } from './scatter.js'
import { partly } from './walks.js'

/** For each owner. A smaller part takes hardly less time, so the load would only slow down. */
const LEAST_SHARE = 1 / 32

/** A request in flight. `ended` never rejects: an error becomes the loader's failure. */
interface Pending {
  writes: RawWrite[]
  ended: Promise<void>
}

export async function load<K, V>(
  client: Client,
  codec: Codec<K, V>,
  entries: Iterable<Entry<K, V>> | AsyncIterable<Entry<K, V>>,
  options: LoadOptions
): Promise<number> {
  const loader = new Loader(client, options)
  const add = (entry: Entry<K, V> & Expiry): boolean => {
    try {
      if (typeof entry !== 'object' || entry === null || !('key' in entry)) {
        throw invalid(`load takes entries of the form { key, value }, not ${kindOf(entry)}.`)
      }
      const key = codec.key(entry.key)
      const value = codec.value(key, entry.value)
      return loader.add(key, withTime(value, checkTtl(entry.ttl ?? options.ttl)))
    } catch (error) {
      loader.fail(error)
      return true
    }
  }
  if (typeof entries !== 'object' || entries === null) {
    throw invalid(`load takes an iterable of { key, value }, not ${kindOf(entries)}.`)
  }
  try {
    if (Symbol.asyncIterator in entries) {
      for await (const entry of entries) if (add(entry)) await loader.send()
    } else if (Symbol.iterator in entries) {
      for (const entry of entries) if (add(entry)) await loader.send()
    } else {
      throw invalid('load takes an iterable of { key, value }, not a plain object.')
    }
    return await loader.finish()
  } finally {
    await loader.settle()
  }
}

/** A bulk write: a few large requests in flight, and the source held back while they are. */
class Loader {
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
  /** Whether some request may have been applied that `#written` does not count. */
  #isUncertain = false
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
    await this.#throwIfFailed()
    if (writes.length === 0) return
    const ended = this.#write(writes)
      .catch((error: unknown) => this.fail(error))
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
    const owners = new Set<string>()
    await client.tickets.use(ticket =>
      scatterAll(
        writes,
        router.retries(this.#options),
        byKey(router.map, write => write.key),
        async (pointer, part, retries) => {
          owners.add(pointer.owner)
          try {
            if (!(await client.writePart(ticket, pointer, part, retries))) return part
          } catch (error) {
            const isTooMuch = hasCode(error, 'FULL') || hasCode(error, 'QUOTA')
            if (!isTooMuch || part.length === 1) throw error
            // A request may be too large for a small peer that has room for its halves, one after
            // the other.
            await this.#write(part.slice(0, part.length >> 1))
            await this.#write(part.slice(part.length >> 1))
            return []
          }
          this.#written += part.length
          this.#options.onProgress?.(this.#written)
          return []
        }
      )
    )
    const wasQuick = clock.now() - sentAt < SLOW_ANSWER_MS
    const share = wasQuick ? this.#share * 1.5 : this.#share / 1.5
    this.#share = Math.min(1, Math.max(owners.size * LEAST_SHARE, share))
  }

  fail(error: unknown): void {
    this.#failure ??= { error }
    this.#isUncertain ||= hasCode(error, 'OUTCOME_UNKNOWN')
  }

  async #throwIfFailed(): Promise<void> {
    this.#options.signal?.throwIfAborted()
    if (this.#failure === undefined) return
    const { error } = this.#failure
    // What is in flight belongs in the count.
    await this.settle()
    if (!(error instanceof RangemeshError)) throw error
    const count = `${this.#written} ${this.#written === 1 ? 'entry' : 'entries'}`
    const told = `The load wrote ${count}${this.#isUncertain ? ' or more' : ''}, and can be run again.`
    const hasBegun = this.#written > 0 || this.#isUncertain
    if (hasBegun && error.code === 'UNAVAILABLE') throw partly(error, told)
    const { code, message, retryAfterMs } = error
    throw new RangemeshError(code, `${message} ${told}`, { cause: error, retryAfterMs })
  }

  /** Waits for what is in flight, whatever becomes of it. */
  async settle(): Promise<void> {
    await Promise.all([...this.#pending].map(request => request.ended))
  }

  /** Resolves to the number of entries written. */
  async finish(): Promise<number> {
    await this.send()
    await this.settle()
    await this.#throwIfFailed()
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
