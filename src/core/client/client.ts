// The caller's side of the mesh, which every peer has too. `handle.ts` and `space.ts` make what
// users hold. Calls of one turn share requests (`call-buffer.ts`), which are grouped by owner
// (`scatter.ts`) and sent where the client's map points (`router.ts`). The map may be out of date:
// a peer that does not own the keys answers with pointers, and the request is sent again. A write
// keeps its ticket through all its attempts, so it is applied at most once.
import type { CallOptions } from '../../api.js'
import { hasCode, RangemeshError } from '../../errors.js'
import {
  DISK_CALL_MS,
  GET_KEYS,
  LINGER,
  MAX_BACKOFF_MS,
  REQUEST_BYTES,
  REQUEST_KEYS,
  SHUTDOWN_MS
} from '../../limits.js'
import type { Bytes } from '../../model/keys/bytes.js'
import { pack, unpackKeys, unpackValues } from '../../model/keys/packed.js'
import type { Pointer } from '../../model/layout/layout.js'
import type { Result, Ticket } from '../../model/protocol/batch.js'
import type { Update } from '../../model/protocol/client-messages.js'
import type { Environment } from '../runtime/environment.js'
import { Lifetime } from '../runtime/lifetime.js'
import { type Call, CallBuffer, rejectAll, stillWanted } from './call-buffer.js'
import type { Retries } from './retries.js'
import { type Answer, Router } from './router.js'
import { byKey, scatter, type Send } from './scatter.js'
import type { Tickets } from './tickets.js'
import { Contention } from './transaction/contention.js'
import { RecentReads } from './transaction/recent-reads.js'
import { Waves } from './transaction/waves.js'

/**
 * `seq` is the last batch of the key's span that the value reflects. `isClaimed` says that some
 * transaction has a claim on the key.
 */
interface GetCall extends Call {
  resolve: (value: Bytes | undefined, seq: number, isClaimed: boolean) => void
}
interface WriteCall extends Call, RawWrite {
  /** Only an update has a result. */
  resolve: (result: Result) => void
}
/** A key and a value as they are stored. `null` deletes. */
export interface RawWrite {
  key: Bytes
  value: Bytes | null
  update?: Omit<Update, 'at'>
}

export function fullError(name: string): RangemeshError {
  return new RangemeshError(
    'FULL',
    `${name} has no room for this write. Delete keys, add a peer, or give that peer more capacity.`
  )
}

/** Whether a request may have been refused for only some of the calls in it. */
function isForOneCall(error: unknown): boolean {
  return hasCode(error, 'FULL') || hasCode(error, 'QUOTA') || hasCode(error, 'FORBIDDEN')
}

/** Reads and writes stored keys. Spaces, scans, watches and transactions are built on it. */
export class Client {
  readonly environment: Environment
  /** The member that this client is part of, if any. */
  readonly self: string | undefined
  /** Tells its spaces from those of another mesh in the same process. */
  readonly meshId: string | undefined
  readonly life: Lifetime
  readonly recentReads = new RecentReads(this)
  readonly router: Router
  readonly tickets: Tickets
  readonly contention: Contention
  readonly waves: Waves
  /** Each gives up a lock that is held or waited for. `drain` calls them. */
  readonly lockReleases = new Set<() => void>()
  readonly #gets: CallBuffer<GetCall>
  readonly #times: CallBuffer<GetCall>
  readonly #writes: CallBuffer<WriteCall>
  /** Clean-up that is under way, which `drain` waits for. None of these rejects. */
  readonly #background = new Set<Promise<unknown>>()
  #updateCount = 0

  constructor({ self, meshId, ...environment }: Environment & { self?: string; meshId?: string }) {
    const { clock } = environment
    this.environment = environment
    this.self = self
    this.meshId = meshId
    this.life = new Lifetime(clock, error => {
      throw error
    })
    this.router = new Router(environment, this.life, self)
    this.tickets = this.router.tickets
    this.contention = new Contention(this.life)
    this.waves = new Waves(clock)
    this.#gets = new CallBuffer(
      clock,
      { calls: GET_KEYS, bytes: REQUEST_BYTES },
      (calls, options) => this.#sendGets(calls, options)
    )
    this.#times = new CallBuffer(
      clock,
      { calls: GET_KEYS, bytes: REQUEST_BYTES },
      (calls, options) => this.#sendGets(calls, options, true)
    )
    this.#writes = new CallBuffer(
      clock,
      { calls: REQUEST_KEYS, bytes: REQUEST_BYTES, linger: LINGER },
      (calls, options) => this.#sendWrites(calls, options)
    )
  }

  /** Resolves once some member has answered. */
  async connect(options: CallOptions = {}): Promise<void> {
    const { router, life } = this
    const isConnected = (): boolean =>
      router.map.at('').owner !== '' && !router.presence.defersRequests
    const retries = router.retries(options)
    while (!isConnected()) {
      while (router.presence.defersRequests) await router.presence.wait(retries)
      if (isConnected()) return
      retries.leftMs(life.stopped)
      const [first, ...others] = router.knownPeers
      // Any one member will do, and every connection costs a handshake.
      if (first !== undefined) life.spawn(router.locate(first, DISK_CALL_MS))
      if (retries.failures++ > 1) {
        for (const id of others) life.spawn(router.locate(id, DISK_CALL_MS))
      }
      await life.until(isConnected, MAX_BACKOFF_MS)
    }
  }

  /**
   * Calls back rather than returning a promise: this is the hottest path, and its callers make
   * their own.
   */
  read(
    key: Bytes,
    { signal, timeout }: CallOptions,
    resolve: GetCall['resolve'],
    reject: Call['reject']
  ): void {
    this.#addRead(this.#gets, { key, signal, resolve, reject }, timeout)
  }

  /** Resolves to an empty value with the time that the key has left, if it exists. */
  readTime(key: Bytes, { signal, timeout }: CallOptions): Promise<Bytes | undefined> {
    return new Promise((resolve, reject) =>
      this.#addRead(this.#times, { key, signal, resolve, reject }, timeout)
    )
  }

  #addRead(buffer: CallBuffer<GetCall>, call: GetCall, timeout: number | undefined): void {
    const { key, signal, reject } = call
    // Here too, or the calls that shared its request would be refused with it.
    if (!this.router.isForbidden(key, 'read')) return buffer.add(call, key.length, timeout)
    const again = (): void => this.#addRead(buffer, call, timeout)
    this.router.checkRights(key, 'read', { signal, timeout }).then(again, reject)
  }

  write(key: Bytes, value: Bytes | null, { signal, timeout }: CallOptions): Promise<void> {
    return new Promise((resolve, reject) =>
      this.#addWrite(
        { key, value, signal, resolve: () => resolve(), reject },
        key.length + (value?.length ?? 0),
        timeout
      )
    )
  }

  /** A write that depends on what the key holds. It shares requests and batches with the others. */
  update(
    { key, value }: RawWrite,
    how: Omit<Update, 'at' | 'id'>,
    { signal, timeout }: CallOptions
  ): Promise<Result> {
    const update = { id: ++this.#updateCount, ...how }
    const bytes = key.length + (value?.length ?? 0) + (how.expected?.length ?? how.retimes ?? 0)
    return new Promise((resolve, reject) =>
      this.#addWrite({ key, value, update, signal, resolve, reject }, bytes, timeout)
    )
  }

  #addWrite(call: WriteCall, bytes: number, timeout: number | undefined): void {
    this.contention.noteWrite(call.key)
    if (!this.router.isForbidden(call.key, 'write')) return this.#writes.add(call, bytes, timeout)
    const again = (): void => this.#addWrite(call, bytes, timeout)
    this.router
      .checkRights(call.key, 'write', { signal: call.signal, timeout })
      .then(again, call.reject)
  }

  #sendGets(all: GetCall[], options: CallOptions, times?: true): Promise<void> {
    const { router } = this
    const send: Send<GetCall> = async (pointer, calls, retries) => {
      const keys = pack(calls.map(call => call.key))
      const answer = await router.ask(
        pointer,
        { type: 'get', keys, ...(times && { times }) },
        retries
      )
      if (answer === undefined) return stillWanted(calls)
      const values = unpackValues(answer.values)
      const claimed = answer.claimed === undefined ? undefined : new Set(unpackKeys(answer.claimed))
      for (let i = 0; i < values.length; i++) {
        calls[i].resolve(values[i] ?? undefined, answer.seq, claimed?.has(calls[i].key) ?? false)
      }
      return stillWanted(calls.slice(values.length))
    }
    const byOwner = byKey<GetCall>(router.map, call => call.key)
    const onError = (error: unknown, calls: GetCall[]): void => {
      if (!isForOneCall(error) || calls.length <= 1) return rejectAll(error, calls)
      for (const call of calls) this.life.spawn(this.#sendGets([call], options, times))
    }
    return scatter(all, router.retries(options), byOwner, send, onError)
  }

  #sendWrites(
    all: WriteCall[],
    options: CallOptions,
    whole = this.router.retries(options)
  ): Promise<void> {
    const byOwner = byKey<WriteCall>(this.router.map, call => call.key)
    const onError = (error: unknown, calls: WriteCall[]): void => {
      // Callers that merely shared a request must not share its refusal: a delete fits where a put
      // does not.
      if (!isForOneCall(error) || calls.length <= 1) return rejectAll(error, calls)
      for (const call of calls) this.life.spawn(this.#sendWrites([call], options))
    }
    return this.tickets.use(ticket => {
      const send: Send<WriteCall> = async (pointer, calls, retries) => {
        // Writes that go on alone get a new ticket, which must not be while the old one may be
        // applied.
        const divisible = calls.length > 1 && !retries.isUncertain
        const done = await this.writePart(ticket, pointer, calls, retries, divisible)
        if (done === undefined) return this.#sendFree(stillWanted(calls), options, retries)
        const results = new Map(done.results)
        for (const { update, resolve, reject } of calls) {
          const result = update && results.get(update.id)
          if (update === undefined || result !== undefined) resolve(result as Result)
          else reject(retries.unknownOutcome('its owner does not know its result'))
        }
        return []
      }
      return scatter(stillWanted(all), whole, byOwner, send, onError)
    })
  }

  /**
   * Sends on their own the writes that only shared a request with blocked ones. Returns the rest.
   */
  #sendFree(calls: WriteCall[], options: CallOptions, retries: Retries): WriteCall[] {
    if (retries.blocked === undefined) return calls
    const blocked = new Set(unpackKeys(retries.blocked))
    retries.blocked = undefined
    const free = calls.filter(call => !blocked.has(call.key))
    this.life.spawn(this.#sendWrites(free, options, retries.fork()))
    return calls.filter(call => blocked.has(call.key))
  }

  /** One attempt to write to one span. Undefined means: look at the map again, and try anew. */
  async writePart(
    ticket: Ticket,
    pointer: Pointer,
    writes: readonly RawWrite[],
    retries: Retries,
    divisible = false
  ): Promise<Extract<Answer<'write'>, { type: 'done' }> | undefined> {
    const keys = pack(writes.map(write => write.key))
    const values = pack(writes.map(write => write.value))
    const updates = writes.some(write => write.update !== undefined) && {
      updates: writes.flatMap(({ update }, at) => (update ? { at, ...update } : []))
    }
    const request = { type: 'write' as const, ticket, divisible, keys, values, ...updates }
    const answer = await this.router.ask(pointer, request, retries)
    if (answer?.type === 'full') {
      if (retries.isUncertain) throw retries.unknownOutcome(`${answer.name} is full`)
      throw fullError(answer.name)
    }
    return answer
  }

  /** Runs clean-up that no caller need wait for. If it fails, the peers do it later. */
  inBackground(work: Promise<unknown>): Promise<void> {
    const done = work
      .catch(() => {})
      .then(() => {
        this.#background.delete(done)
        this.life.changed()
      })
    this.#background.add(done)
    return done
  }

  /** Gives the writes and background work under way a moment to finish. */
  async drain(): Promise<void> {
    const { clock } = this.environment
    for (const release of this.lockReleases) release()
    this.#writes.flush()
    const deadline = clock.now() + SHUTDOWN_MS / 2
    const isBusy = (): boolean =>
      this.#background.size + this.tickets.openCount > 0 || this.waves.isAnyWaiting
    while (isBusy() && clock.now() < deadline && !this.life.stopped) await this.life.nextChange(5)
  }

  close(): void {
    this.life.stop()
  }
}
