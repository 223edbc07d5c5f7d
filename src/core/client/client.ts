import type { CallOptions } from '../../api.js'
import { RangemeshError } from '../../errors.js'
import {
  DISK_CALL_MS,
  SHUTDOWN_MS,
  GET_KEYS,
  HOLD_WRITES,
  MAX_BACKOFF_MS,
  REQUEST_BYTES,
  REQUEST_KEYS
} from '../../limits.js'
import type { Bytes } from '../../model/keys/bytes.js'
import { pack, unpackKeys, unpackValues } from '../../model/keys/packed.js'
import type { Pointer } from '../../model/layout/layout.js'
import type { Ticket } from '../../model/protocol/batch.js'
import { randomId } from '../runtime/clock.js'
import type { Environment } from '../runtime/environment.js'
import { Lifetime } from '../runtime/lifetime.js'
import { type Call, CallBuffer, rejectAll, stillWanted } from './call-buffer.js'
import type { Retries } from './retries.js'
import { Router } from './router.js'
import { byKey, scatter } from './scatter.js'
import { Tickets } from './tickets.js'
import { Contention } from './transaction/contention.js'

/** `seq` is the last batch of the key's span that the value reflects. */
interface GetCall extends Call {
  resolve: (value: Bytes | undefined, seq: number, isLocked: boolean) => void
}
interface WriteCall extends Call, RawWrite {
  resolve: () => void
}
export interface RawWrite {
  key: Bytes
  value: Bytes | null
}

export function fullError(name: string): RangemeshError {
  return new RangemeshError(
    'FULL',
    `${name} has no room for this write. Delete keys, add a peer, or give that peer more capacity.`
  )
}

/**
 * Reads and writes stored keys. The layers above it add spaces, scans, watches and transactions.
 */
export class Client {
  readonly environment: Environment
  /** The member that this client is part of, if any. */
  readonly self: string | undefined
  readonly life: Lifetime
  readonly router: Router
  readonly tickets: Tickets
  readonly contention: Contention
  readonly #gets: CallBuffer<GetCall>
  readonly #writes: CallBuffer<WriteCall>
  readonly #background = new Set<Promise<unknown>>()

  constructor({ self, ...environment }: Environment & { self?: string }) {
    const { clock, random } = environment
    this.environment = environment
    this.self = self
    this.life = new Lifetime(clock, error => {
      throw error
    })
    this.router = new Router(environment, this.life, self)
    this.tickets = new Tickets(randomId(random))
    this.contention = new Contention(this.life)
    this.#gets = new CallBuffer(
      clock,
      { calls: GET_KEYS, bytes: REQUEST_BYTES },
      (calls, options) => this.#sendGets(calls, options)
    )
    this.#writes = new CallBuffer(
      clock,
      { calls: REQUEST_KEYS, bytes: REQUEST_BYTES, hold: HOLD_WRITES },
      (calls, options) => this.#sendWrites(calls, options)
    )
  }

  /** Resolves once some member has answered. */
  async connect(options: CallOptions = {}): Promise<void> {
    const { router, life } = this
    const isConnected = (): boolean => router.map.at('').owner !== ''
    for (
      const retries = router.retries(options);
      !isConnected();
      await life.until(isConnected, MAX_BACKOFF_MS)
    ) {
      retries.leftMs(life.stopped)
      const [first, ...others] = router.knownPeers
      // Any one member will do, and every connection costs a handshake.
      if (first !== undefined) life.spawn(router.locate(first, DISK_CALL_MS))
      if (retries.failures++ > 1)
        for (const id of others) life.spawn(router.locate(id, DISK_CALL_MS))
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
    this.#gets.add({ key, signal, resolve, reject }, key.length, timeout)
  }

  write(key: Bytes, value: Bytes | null, { signal, timeout }: CallOptions): Promise<void> {
    return new Promise((resolve, reject) =>
      this.#writes.add(
        { key, value, signal, resolve, reject },
        key.length + (value?.length ?? 0),
        timeout
      )
    )
  }

  #sendGets(all: GetCall[], options: CallOptions): Promise<void> {
    const { router } = this
    return scatter(
      all,
      router.retries(options),
      byKey(router.map, call => call.key),
      async (pointer, calls, retries) => {
        const answer = await router.ask(
          pointer,
          { type: 'get', keys: pack(calls.map(call => call.key)) },
          retries
        )
        if (answer === undefined) return stillWanted(calls)
        const values = unpackValues(answer.values)
        const locked = answer.locked === undefined ? undefined : new Set(unpackKeys(answer.locked))
        for (let i = 0; i < values.length; i++)
          calls[i].resolve(values[i] ?? undefined, answer.seq, locked?.has(calls[i].key) ?? false)
        return calls.slice(values.length)
      },
      rejectAll
    )
  }

  #sendWrites(
    all: WriteCall[],
    options: CallOptions,
    whole = this.router.retries(options)
  ): Promise<void> {
    const { router } = this
    return this.tickets.use(ticket =>
      scatter(
        stillWanted(all),
        whole,
        byKey(router.map, call => call.key),
        async (pointer, calls, retries) => {
          // Writes that go on alone get a new ticket, which must not be while the old one may be
          // applied.
          const divisible = calls.length > 1 && !retries.isUncertain
          if (!(await this.writePart(ticket, pointer, calls, retries, divisible)))
            return this.#sendFree(stillWanted(calls), options, retries)
          for (const call of calls) call.resolve()
          return []
        },
        (error, calls) => {
          // Callers that merely shared a request must not share its refusal: a delete fits where a
          // put does not.
          if (error instanceof RangemeshError && error.code === 'FULL' && calls.length > 1)
            for (const call of calls) this.life.spawn(this.#sendWrites([call], options))
          else rejectAll(error, calls)
        }
      )
    )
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

  /** One attempt to write to one span. False means: look at the map again, and try anew. */
  async writePart(
    ticket: Ticket,
    pointer: Pointer,
    writes: readonly RawWrite[],
    retries: Retries,
    divisible = false
  ): Promise<boolean> {
    const answer = await this.router.ask(
      pointer,
      {
        type: 'write',
        ticket,
        divisible,
        keys: pack(writes.map(write => write.key)),
        values: pack(writes.map(write => write.value))
      },
      retries
    )
    if (answer?.type === 'full')
      throw retries.isUncertain
        ? retries.unknownOutcome(`${answer.name} is full`)
        : fullError(answer.name)
    return answer !== undefined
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
    this.#writes.flush()
    for (
      const deadline = clock.now() + SHUTDOWN_MS / 2;
      this.#background.size + this.tickets.openCount > 0 &&
      clock.now() < deadline &&
      !this.life.stopped;
    ) {
      await this.life.nextChange(5)
    }
  }

  close(): void {
    this.life.stop()
  }
}
