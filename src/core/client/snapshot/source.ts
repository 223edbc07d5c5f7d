import type { CallOptions } from '../../../api.js'
import { RangemeshError } from '../../../errors.js'
import {
  FIRST_ATTEMPT_MS,
  GET_KEYS,
  MAX_ATTEMPT_MS,
  MAX_BACKOFF_MS,
  PAGE_KEYS,
  REQUEST_BYTES,
  SNAPSHOT_LEASE_MS,
  SNAPSHOT_RENEW_MS,
  SNAPSHOT_WINDOW
} from '../../../limits.js'
import { type Rights, rightsOf } from '../../../model/access/rights.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { pack, unpackKeys, unpackValues } from '../../../model/keys/packed.js'
import {
  indexAt,
  intersect,
  isEmpty,
  overlaps,
  type Range,
  without
} from '../../../model/keys/range.js'
import { isTimed } from '../../../model/keys/timed.js'
import { errorOf } from '../../../model/protocol/exchange.js'
import type { ReplyOf, RequestOf } from '../../../model/protocol/messages.js'
import { Semaphore } from '../../runtime/semaphore.js'
import { abortable } from '../abort.js'
import { type Call, CallBuffer, rejectAll, stillWanted } from '../call-buffer.js'
import type { Client } from '../client.js'
import type { Source } from '../reader.js'
import type { Retries } from '../retries.js'
import { walk } from '../walks.js'
import { type Part, type Taken, unpin } from './take.js'

type Read = 'getPinned' | 'scanPinned' | 'countPinned'
type Answer<T extends Read> = Exclude<ReplyOf<T>, { type: 'gone' | 'busy' | 'unknown' | 'denied' }>

interface GetCall extends Call {
  resolve: (value: Bytes | undefined) => void
}

interface SnapshotPage {
  keys: Bytes[]
  values: Bytes[]
}

/** An open snapshot: it reads each part from any holder that still has it, and renews them all. */
export class SnapshotSource implements Source {
  readonly #client: Client
  readonly #id: string
  readonly #parts: Part[]
  /** A guest's when it was taken. The parts are true only of the keys that those let it read. */
  readonly #rights: Rights | undefined
  /** The peers that may still keep it, with the renewals that each has missed in a row. */
  readonly #holders: Map<string, number>
  readonly #gets: CallBuffer<GetCall>
  readonly #window: Semaphore
  #stopRenewing = (): void => {}
  #closing: Promise<void> | undefined

  constructor(client: Client, { id, parts, grant }: Taken) {
    const { life, environment } = client
    this.#client = client
    this.#id = id
    this.#parts = parts
    this.#rights = grant && rightsOf(grant)
    this.#holders = new Map(parts.flatMap(part => part.holders.map(holder => [holder, 0] as const)))
    this.#window = new Semaphore(life, SNAPSHOT_WINDOW)
    this.#gets = new CallBuffer(
      environment.clock,
      { calls: GET_KEYS, bytes: REQUEST_BYTES },
      (calls, options) => this.#sendGets(calls, options)
    )
  }

  get taken(): Taken {
    return { id: this.#id, parts: this.#parts, grant: this.#rights?.grant }
  }

  keepRenewing(): void {
    const { life } = this.#client
    this.#stopRenewing = life.every(SNAPSHOT_RENEW_MS, () => {
      // No holder's renewal waits for that of a silent one.
      for (const holder of this.#holders.keys()) life.spawn(this.#renew(holder))
      return Promise.resolve()
    })
  }

  read(
    key: Bytes,
    { signal, timeout }: CallOptions,
    resolve: GetCall['resolve'],
    reject: Call['reject']
  ): void {
    const refusal = this.#rights?.refusalOf(key, 'read')
    if (refusal !== undefined) return reject(refusal)
    this.#gets.add({ key, signal, resolve, reject }, key.length, timeout)
  }

  /** With `ttls`, a value that expires comes with the time that it had left. */
  async *pages(
    range: Range,
    reverse: boolean,
    limit: number,
    options: CallOptions,
    ttls = false
  ): AsyncGenerator<SnapshotPage> {
    this.#checkRights(range)
    const parts = this.#parts.filter(part => overlaps(part, range))
    let left = limit
    for (const part of reverse ? parts.reverse() : parts) {
      let rest: Range | undefined = intersect(range, part)
      while (rest !== undefined && !isEmpty(rest) && left > 0) {
        const request: RequestOf<'scanPinned'> = {
          type: 'scanPinned',
          ...this.#about(part),
          ...rest,
          reverse,
          ttls,
          limit: Math.min(left, PAGE_KEYS)
        }
        const page = await abortable(options.signal, () => this.#ask(part, request, options))
        const keys = unpackKeys(page.keys).slice(0, left)
        yield { keys, values: unpackValues(page.values).slice(0, left) as Bytes[] }
        left -= keys.length
        rest = without(rest, page).at(0)
      }
    }
  }

  async hasKeysThatExpire(options: CallOptions): Promise<boolean> {
    for (const { low, high } of this.#parts.filter(part => part.mayExpire)) {
      for await (const { values } of this.pages({ low, high }, false, Infinity, options, true)) {
        if (values.some(isTimed)) return true
      }
    }
    return false
  }

  async count(range: Range, options: CallOptions): Promise<number> {
    this.#checkRights(range)
    let total = 0
    await walk(range, async rest => {
      const part = this.#partAt(rest.low)
      const request = {
        type: 'countPinned' as const,
        ...this.#about(part),
        ...intersect(rest, part)
      }
      const answer = await this.#ask(part, request, options)
      total += answer.count
      return answer
    })
    return total
  }

  close(): Promise<void> {
    this.#stopRenewing()
    this.#closing ??= this.#client.inBackground(unpin(this.#client, this.#id, this.#holders.keys()))
    return this.#closing
  }

  /** A holder is asked only for its part, so it could not refuse the whole before the first. */
  #checkRights(range: Range): void {
    if (isEmpty(range) || this.#rights?.covers(range) !== false) return
    throw this.#rights.outside('read', 'every key within these bounds')
  }

  #partAt(key: Bytes): Part {
    return this.#parts[indexAt(this.#parts, key)]
  }

  #about({ pin, committed }: Part): Pick<Part, 'pin' | 'committed'> & { snapshot: string } {
    return { snapshot: this.#id, pin, committed }
  }

  async #renew(holder: string): Promise<void> {
    const { network } = this.#client.environment
    const request = { type: 'keep' as const, snapshot: this.#id }
    const { type } = await network.request(holder, request, SNAPSHOT_RENEW_MS)
    const missed = type === 'done' ? 0 : (this.#holders.get(holder) ?? Infinity) + 1
    const hasLapsed = missed * SNAPSHOT_RENEW_MS > SNAPSHOT_LEASE_MS
    if (type === 'gone' || hasLapsed) this.#holders.delete(holder)
    else this.#holders.set(holder, missed)
  }

  async #sendGets(all: GetCall[], options: CallOptions): Promise<void> {
    const byPart = new Map<Part, GetCall[]>()
    for (const call of all) {
      const part = this.#partAt(call.key)
      const calls = byPart.get(part) ?? []
      byPart.set(part, calls)
      calls.push(call)
    }
    await Promise.all(Array.from(byPart, ([part, calls]) => this.#getAll(part, calls, options)))
  }

  async #getAll(part: Part, all: GetCall[], options: CallOptions): Promise<void> {
    let calls = stillWanted(all)
    try {
      while (calls.length > 0) {
        const keys = pack(calls.map(call => call.key))
        const request = { type: 'getPinned' as const, ...this.#about(part), keys }
        const values = unpackValues((await this.#ask(part, request, options)).values)
        for (const [i, value] of values.entries()) calls[i].resolve(value ?? undefined)
        calls = stillWanted(calls.slice(values.length))
      }
    } catch (error) {
      rejectAll(error, calls)
    }
  }

  async #ask<R extends RequestOf<Read>>(
    part: Part,
    request: R,
    options: CallOptions
  ): Promise<Answer<R['type']>> {
    const { router, life } = this.#client
    const retries = router.retries(options)
    retries.obstacle = 'no peer that keeps these keys of the snapshot answers'
    // A wait that ends without a place has used up the time, so the next `leftMs` throws.
    for (let isInside = false; !isInside;) {
      isInside = await this.#window.acquire(1, retries.leftMs(life.stopped))
    }
    try {
      for (;;) {
        const answer = await this.#askNext(part, request, retries)
        if (answer !== undefined) return answer as Answer<R['type']>
      }
    } finally {
      this.#window.release(1)
    }
  }

  /** Asks the part's first holder. One that does not answer goes last. */
  async #askNext(
    part: Part,
    request: RequestOf<Read>,
    retries: Retries
  ): Promise<Answer<Read> | undefined> {
    const { router, life, environment } = this.#client
    const leftMs = retries.leftMs(life.stopped)
    if (this.#closing !== undefined) {
      throw new RangemeshError('CLOSED', 'This snapshot is closed. Take another to go on.')
    }
    const holder = part.holders.find(id => this.#holders.has(id))
    if (holder === undefined) throw snapshotLost()
    const rounds = Math.floor(retries.failures / part.holders.length)
    const attemptMs = Math.min(leftMs, FIRST_ATTEMPT_MS * 2 ** rounds, MAX_ATTEMPT_MS)
    router.stats.requests++
    const reply = await environment.network.request(holder, request, attemptMs)
    if (reply.type === 'values' || reply.type === 'page' || reply.type === 'counted') {
      if (retries.failures > 0) environment.reached?.('read a snapshot at a copy')
      return reply
    }
    if (reply.type === 'denied') throw errorOf(reply)
    if (reply.type === 'gone') this.#holders.delete(holder)
    part.holders = [...part.holders.filter(id => id !== holder), holder]
    if (++retries.failures % part.holders.length === 0) await life.sleep(MAX_BACKOFF_MS)
    return undefined
  }
}

function snapshotLost(): RangemeshError {
  return new RangemeshError(
    'SNAPSHOT_LOST',
    'Every peer that kept some keys of this snapshot has restarted, left, been out of reach for too long, or had more written since than its capacity or its disk lets it keep. Take a new snapshot.'
  )
}
