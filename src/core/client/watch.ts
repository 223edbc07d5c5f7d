import type { CallOptions } from '../../api.js'
import { closedError, RangemeshError } from '../../errors.js'
import { OWNER_WAIT_MS, WATCH_BUFFER_BYTES } from '../../limits.js'
import type { Bytes } from '../../model/keys/bytes.js'
import { unpackKeys, unpackValues } from '../../model/keys/packed.js'
import { indexAt, type Range } from '../../model/keys/range.js'
import { Signal } from '../runtime/signal.js'
import { onAbort } from './abort.js'
import type { Client, RawWrite } from './client.js'
import { type ScanPage, scanPages, walk } from './walks.js'

/** Some of the watched keys, all of whose changes up to batch `seq` have been received. */
interface Part {
  low: Bytes
  high: Bytes | null
  seq: number
}

/**
 * Follows the changes to a range. Owners keep no state for it: each part asks whoever owns its keys
 * now for the changes after the last batch that it has seen, which is what carries it through moves
 * and failovers.
 */
export class Watcher {
  readonly #client: Client
  /** They cover the watched range without overlap. One that is taken out stops asking. */
  readonly #parts = new Set<Part>()
  /** Fires when a page has come or gone, and at the end. */
  readonly #changed: Signal
  readonly #ended = new AbortController()
  /** Changes that the reader has yet to take. No part asks for more while `#bytes` is too many. */
  #pages: Array<{ keys: string; values: string; seqs?: number[] }> = []
  #bytes = 0
  /** Thrown to the reader once it has taken the pages that are left. */
  #failure: { error: unknown } | undefined
  /** What the range holds, until the reader has had all of that. */
  #initial: AsyncGenerator<ScanPage> | undefined
  /** The pages of that, in order. Each has every change up to its `seq` in it already. */
  #read: Part[] | undefined
  #stopListening = (): void => {}

  private constructor(client: Client) {
    this.#client = client
    this.#changed = new Signal(client.life)
  }

  /** Resolves once every later change will be seen. */
  static async start(
    client: Client,
    range: Range,
    options: CallOptions,
    initial: boolean
  ): Promise<Watcher> {
    const { router, life } = client
    const { signal } = options
    const watcher = new Watcher(client)
    const parts: Part[] = []
    await walk(range, async rest => {
      const answer = await router.insist(
        () => router.map.at(rest.low),
        { type: 'changes', ...rest, after: null },
        options
      )
      if (answer.type === 'gone') throw watchLost()
      parts.push({ low: rest.low, high: answer.high, seq: answer.seq })
      return answer
    })
    signal?.throwIfAborted()
    if (signal !== undefined) {
      watcher.#stopListening = onAbort(signal, () => watcher.#end({ error: signal.reason }, true))
    }
    if (initial) {
      // It is read after the watch has begun, so no page is older than the first change.
      const patient = { timeout: Infinity, signal: watcher.#ended.signal }
      watcher.#initial = scanPages(client, range, false, () => Infinity, patient)
      watcher.#read = []
    }
    for (const part of parts) life.spawn(watcher.#follow(part))
    return watcher
  }

  get #isOver(): boolean {
    return this.#ended.signal.aborted || this.#client.life.stopped
  }

  close(): void {
    this.#end(undefined, true)
  }

  #end(failure: { error: unknown } | undefined, discard: boolean): void {
    if (discard || this.#initial !== undefined) this.#pages = []
    if (this.#isOver) return
    this.#failure = failure
    this.#ended.abort()
    this.#stopListening()
    this.#changed.fire()
  }

  async *steps(): AsyncGenerator<RawWrite[] | 'ready'> {
    for (let step = await this.#next(); step !== undefined; step = await this.#next()) yield step
  }

  /**
   * The next changes, in order for each key; `ready` after those that stand for what was there;
   * undefined once the watch is closed.
   */
  async #next(): Promise<RawWrite[] | 'ready' | undefined> {
    const { life, environment } = this.#client
    const initial = this.#initial && (await this.#nextOf(this.#initial))
    if (initial !== undefined) return initial
    await life.until(() => this.#pages.length > 0 || this.#isOver, Infinity, this.#changed)
    const page = this.#pages.shift()
    if (page === undefined) {
      this.#stopListening()
      if (this.#failure !== undefined) throw this.#failure.error
      if (!this.#ended.signal.aborted) throw closedError()
      return undefined
    }
    if (this.#bytes >= WATCH_BUFFER_BYTES) this.#changed.fire()
    this.#bytes -= sizeOf(page)
    const values = unpackValues(page.values)
    const changes = unpackKeys(page.keys).map((key, i) => ({ key, value: values[i] }))
    const read = this.#read
    const { seqs } = page
    if (read === undefined || seqs === undefined) return changes
    const later = changes.filter(({ key }, i) => seqs[i] > read[indexAt(read, key)].seq)
    if (later.length < changes.length) environment.reached?.('left out a change that was read')
    return later
  }

  /** Undefined once the watch has ended. */
  async #nextOf(initial: AsyncGenerator<ScanPage>): Promise<RawWrite[] | 'ready' | undefined> {
    const next = await initial.next().catch((error: unknown) => this.#end({ error }, true))
    if (next === undefined || this.#isOver) return undefined
    if (next.done === true) {
      this.#initial = undefined
      return 'ready'
    }
    const { low, high, seq, keys, values } = next.value
    this.#read?.push({ low, high, seq })
    return keys.map((key, i) => ({ key, value: values[i] }))
  }

  async #follow(part: Part): Promise<void> {
    const { router, life, environment } = this.#client
    const mayGoOn = (): boolean => this.#bytes < WATCH_BUFFER_BYTES || this.#isOver
    this.#parts.add(part)
    try {
      while (this.#parts.has(part) && !this.#isOver) {
        // A reader that stays behind for longer than the owners remember loses the watch.
        if (!(await life.until(mayGoOn, OWNER_WAIT_MS, this.#changed))) continue
        const { low, high, seq } = part
        const answer = await router.insist(
          () => router.map.at(low),
          { type: 'changes', low, high, after: seq, numbered: this.#read !== undefined },
          { timeout: Infinity, signal: this.#ended.signal }
        )
        if (!this.#parts.has(part) || this.#isOver) return
        if (answer.type === 'gone') throw watchLost()
        if (answer.keys !== '') {
          this.#pages.push(answer)
          this.#bytes += sizeOf(answer)
          this.#changed.fire()
        }
        part.high = answer.high
        part.seq = answer.seq
        if (answer.high !== null && answer.high !== high) {
          environment.reached?.('watch followed a split')
          life.spawn(this.#follow({ low: answer.high, high, seq }))
        } else if (answer.seq > seq) {
          this.#absorbNeighbours(part)
        }
      }
    } catch (error) {
      this.#end({ error }, false)
    }
  }

  /** Spans merge again, and so must the parts, or they would only ever multiply. */
  #absorbNeighbours(part: Part): void {
    for (const other of this.#parts) {
      if (other.seq !== part.seq || (other.low !== part.high && other.high !== part.low)) continue
      this.#client.environment.reached?.('watch joined two parts')
      this.#parts.delete(other)
      if (other.low === part.high) part.high = other.high
      else part.low = other.low
    }
  }
}

const PAGE_OVERHEAD_BYTES = 100

function sizeOf(page: { keys: string; values: string }): number {
  return PAGE_OVERHEAD_BYTES + page.keys.length + page.values.length
}

export function watchLost(): RangemeshError {
  return new RangemeshError(
    'WATCH_LOST',
    'The watch has missed changes that the peers no longer remember. Start a new watch, then read the range again.'
  )
}
