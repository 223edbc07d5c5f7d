import type { CallOptions, Space } from '../../../api.js'
import { closedError, hasCode, RangemeshError } from '../../../errors.js'
import { LOCK_TRUST, MAX_RENEWAL_GAP_MS, TICK_MS } from '../../../limits.js'
import { lockFloorOf } from '../../../model/layout/lock-floor.js'
import { type Moment, momentOf, msSince, randomId } from '../../runtime/clock.js'
import type { Client } from '../client.js'

/** Holds the last token that was given out. Each key after it is a place in the line. */
export const COUNTER = ''
const TOKEN_DIGITS = 16

/** Whether the same call may well succeed if it is made again. */
export function isPassing(error: unknown): boolean {
  const codes = ['UNAVAILABLE', 'OUTCOME_UNKNOWN', 'CONFLICT', 'WATCH_LOST'] as const
  return codes.some(code => hasCode(error, code))
}

/** One caller's place in the line for a lock: a key that expires unless it is renewed. */
export class Place {
  token = 0
  readonly ttl: number
  /** Aborts before the key can have gone. */
  readonly signal: AbortSignal
  readonly #client: Client
  readonly #line: Space
  readonly #id: string
  readonly #ended = new AbortController()
  /** When the last write that gave the key its ttl had not been sent yet. */
  #renewedAt: Moment | undefined
  #cancelTimer = (): void => {}
  #stopRenewing = (): void => {}

  constructor(client: Client, line: Space, ttl: number) {
    this.#client = client
    this.#line = line
    this.ttl = ttl
    this.#id = randomId(client.environment.random)
    this.signal = this.#ended.signal
  }

  get key(): string {
    return String(this.token).padStart(TOKEN_DIGITS, '0')
  }

  /**
   * The token and the key come in one step, so no key ever appears before an existing one. Resolves
   * to false, with nothing written, if it is `onlyAsFirst` and there is someone in line.
   */
  async enter(onlyAsFirst = false): Promise<boolean> {
    const { life, environment, router } = this.#client
    this.#renewedAt = await this.#line.transaction(async tx => {
      const last = Number((await tx.get(COUNTER)) ?? 0)
      // Whoever enters changes the counter, so the line need not be read through `tx`, where each
      // renewal would be a conflict.
      if (onlyAsFirst && (await this.#isAnyInLine())) return undefined
      this.token = Math.max(last, lockFloorOf(router.layout).token) + 1
      this.signal.throwIfAborted()
      tx.put(COUNTER, String(this.token))
      tx.put(this.key, this.#id, { ttl: this.ttl })
      return momentOf(environment.clock)
    })
    if (this.#renewedAt === undefined) return false
    this.#watchTime()
    if (this.signal.aborted) return true
    this.#stopRenewing = life.every(Math.min(this.ttl / 4, MAX_RENEWAL_GAP_MS), () => {
      // No renewal waits for one that is slow or lost.
      life.spawn(this.#renew())
      return Promise.resolve()
    })
    return true
  }

  async #isAnyInLine(): Promise<boolean> {
    const first = this.#line.scan({ gt: COUNTER, limit: 1, signal: this.signal })
    return (await first.toArray()).length > 0
  }

  /** Aborts the signal if that is due, and returns for how much longer it is not. */
  check(): number {
    const { life, environment } = this.#client
    if (life.stopped) this.end(closedError())
    if (this.#renewedAt === undefined) return 0
    const leftMs = LOCK_TRUST * this.ttl - msSince(environment.clock, this.#renewedAt)
    if (leftMs <= 0) this.end(lockLost('it could not be renewed in time'))
    return leftMs
  }

  /** Aborts the signal, and leaves the key to expire. */
  end(reason: unknown): void {
    this.#cancelTimer()
    this.#stopRenewing()
    this.#ended.abort(reason)
  }

  /** Call it after `end`. If the mesh does not answer, the key expires by itself. */
  async leave(options?: CallOptions): Promise<void> {
    if (this.token === 0 || this.#client.life.stopped) return
    await this.#line
      .compareAndSet(this.key, this.#id, undefined, options)
      .catch((error: unknown) => {
        if (!isPassing(error) && !hasCode(error, 'CLOSED')) throw error
      })
  }

  #watchTime(): void {
    const leftMs = this.check()
    if (this.signal.aborted) return
    this.#cancelTimer = this.#client.life.after(Math.min(leftMs, TICK_MS), () => this.#watchTime())
  }

  async #renew(): Promise<void> {
    const sentAt = momentOf(this.#client.environment.clock)
    const options = { ttl: this.ttl, timeout: this.ttl, signal: this.signal }
    try {
      const isOurs = await this.#line.compareAndSet(this.key, this.#id, this.#id, options)
      if (!isOurs) this.end(lockLost('its key has been deleted'))
      else if (sentAt.now > (this.#renewedAt?.now ?? 0)) this.#renewedAt = sentAt
    } catch (error) {
      if (!isPassing(error)) this.end(error)
    }
  }
}

export function lockLost(why: string): RangemeshError {
  return new RangemeshError(
    'UNAVAILABLE',
    `The lock is lost: ${why}. Stop the work that it guards, and take it again.`
  )
}
