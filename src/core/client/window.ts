import {
  BULK_BYTES,
  BULK_WINDOW_BYTES,
  PAGE_WEIGHT,
  READ_WINDOW_KEYS,
  SLOW_ANSWER_MS,
  SMALL_WINDOW_REQUESTS
} from '../../limits.js'
import { countKeys } from '../../model/keys/packed.js'
import type { Pointer } from '../../model/layout/layout.js'
import { bytesOfWrites } from '../../model/protocol/client-messages.js'
import type { ClientRequest } from '../../model/protocol/messages.js'
import type { Lifetime } from '../runtime/lifetime.js'
import { Semaphore } from '../runtime/semaphore.js'

type WithoutWait<R> = R extends unknown ? Omit<R, 'waitMs'> : never
export type UnsentRequest = WithoutWait<ClientRequest>

/** Bounds the requests of one kind that are on their way to one span, by how fast it answers. */
class SendWindow {
  /** How long the last answer took. */
  answerMs = 0
  /** When the owner was last seen to get on with these requests. */
  servedAt = -Infinity
  readonly #slots: Semaphore
  readonly #most: number

  constructor(life: Lifetime, most: number) {
    this.#slots = new Semaphore(life, most / 2)
    this.#most = most
  }

  tryEnter(weight: number): boolean {
    return this.#slots.tryAcquire(weight)
  }

  enter(weight: number, waitMs: number, moreMs: () => number): Promise<boolean> {
    return this.#slots.acquire(weight, waitMs, moreMs)
  }

  /** `tookMs` is left out for a request that was not sent, or got no answer. */
  leave(weight: number, tookMs?: number): void {
    if (tookMs !== undefined) {
      this.answerMs = tookMs
      const step = tookMs > SLOW_ANSWER_MS ? -weight / 2 : weight / 4
      const capacity = Math.min(this.#most, this.#slots.capacity + step)
      this.#slots.capacity = Math.max(this.#most / 16, capacity)
    }
    this.#slots.release(weight)
  }
}

export interface Slot {
  window: SendWindow
  weight: number
}

type Kind = 'reads' | 'small' | 'bulk'

/** A client's windows. They go with the pointers of its map, so a new owner starts afresh. */
export class Windows {
  readonly #life: Lifetime
  readonly #windows = new WeakMap<Pointer, Record<Kind, SendWindow>>()

  constructor(life: Lifetime) {
    this.#life = life
  }

  /** Requests that wait at the owner, or that others wait for, have no window. */
  of(pointer: Pointer, request: UnsentRequest): Slot | undefined {
    const [kind, weight] = weigh(request) ?? []
    if (kind === undefined || weight === undefined) return undefined
    let windows = this.#windows.get(pointer)
    if (windows === undefined) {
      windows = {
        reads: new SendWindow(this.#life, READ_WINDOW_KEYS),
        small: new SendWindow(this.#life, SMALL_WINDOW_REQUESTS),
        bulk: new SendWindow(this.#life, BULK_WINDOW_BYTES)
      }
      this.#windows.set(pointer, windows)
    }
    return { window: windows[kind], weight }
  }
}

export function bytesOfRequest(request: UnsentRequest): number {
  return 'values' in request ? bytesOfWrites(request) : 0
}

function weigh(request: UnsentRequest): [Kind, number] | undefined {
  if (request.type === 'get') return ['reads', countKeys(request.keys)]
  if (request.type === 'scan' || request.type === 'count') return ['reads', PAGE_WEIGHT]
  if (request.type === 'compare') return ['reads', PAGE_WEIGHT]
  if (request.type === 'check') return ['reads', request.reads.length]
  if (!('ticket' in request)) return undefined
  const bytes = bytesOfRequest(request)
  return bytes > BULK_BYTES ? ['bulk', bytes] : ['small', 1]
}
