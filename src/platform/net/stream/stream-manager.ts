import { type Connection, type Stream, setMaxListeners } from '@libp2p/interface'
import { isAggregateError, isError } from '../../../built-ins.js'
import type { Caller } from '../../../core/runtime/network.js'
import { RangemeshError, hasCode, invalid, messageOf } from '../../../errors.js'
import { unref } from '../../system.js'
import { AddressBook, isSeedName, seedName } from '../peer-discovery/address-book.js'
import { ConnectionPool, isLimited, openStream } from '../connection-manager/connection-pool.js'
import { REQUEST_PROTOCOL } from '../request-response/envelope.js'
import { Uplink } from '../flow-control/uplink.js'
import { ClientShares, type Seat } from '../connection-manager/client-shares.js'
import { type Parties, type Proved, answerHandshake, openHandshake } from '../auth/handshake.js'
import { OWN_RELEASE, ProtocolMismatch } from '../auth/hello.js'
import { type Host, addressesOf } from '../host/host.js'
import { DIAL_TIMEOUT_MS, HANDSHAKE_TIMEOUT_MS, MAX_STREAMS_PER_PROTOCOL } from '../limits.js'
import { log } from '../log.js'
import { race } from '../connection-manager/happy-eyeballs.js'
import { type Listing, type Route, Routes } from '../connection-manager/routes.js'
import { RELAY_PROTOCOL } from '../relay/tunnel.js'
import { FramedStream } from './framed-stream.js'

/**
 * A stream whose far side has proved the secret. `id` is the member id that it gave, or `''` for a
 * client. Only a client has a `seat`. It may have proved no more than a limited invite.
 */
export interface Admitted {
  stream: FramedStream
  id: string
  connection: Connection
  seat?: Seat
}

export function callerOf({ id, connection, seat }: Admitted): Caller {
  return seat?.caller ?? { member: id, peerId: connection.remotePeer.toString() }
}

/** What this side proves itself with. */
type ProofKeys = Pick<Parties, 'meshId' | 'keyring' | 'pass'>

const TIMED_OUT = new Error('No answer in time')
const LIMITED =
  'The connection is through a libp2p relay with limits, which cannot carry a mesh. Let one member listen where all can dial it'
const STREAM_LIMITS = {
  // For tunnels. Other limited connections are refused here.
  runOnLimitedConnection: true,
  maxInboundStreams: MAX_STREAMS_PER_PROTOCOL,
  maxOutboundStreams: MAX_STREAMS_PER_PROTOCOL
}

/** Every stream, in or out, passes through here and through the handshake. */
export class StreamManager {
  readonly book = new AddressBook()
  readonly uplink = new Uplink()
  readonly connections: ConnectionPool
  readonly self: string
  readonly clients: ClientShares
  /** Hears of each stream that has passed the handshake. */
  onAdmitted: ((admitted: Admitted) => void) | undefined
  /** Hears of each stream, in or out, whose far side speaks another protocol. */
  onMismatch: ((mismatch: ProtocolMismatch, connection: Connection) => void) | undefined
  /** Why a member last turned this side away, unless one has let it in since. */
  refusal: RangemeshError | undefined
  readonly #host: Host
  readonly #proofKeys: ProofKeys
  readonly #routes: Routes
  readonly #handled: string[] = []
  readonly #streams = new Set<FramedStream>()
  /** The streams that have passed, each with the secret that let it in. */
  readonly #passed = new Map<FramedStream, { admitted: Admitted; secret: string | undefined }>()
  readonly #closing = new AbortController()

  constructor(host: Host, proofKeys: ProofKeys, self: string) {
    this.#host = host
    this.#proofKeys = proofKeys
    this.self = self
    this.clients = new ClientShares(host)
    this.connections = new ConnectionPool(host)
    this.#routes = new Routes({
      host,
      book: this.book,
      connections: this.connections,
      self,
      callRelay: (id, signal) => this.openDirectly(id, RELAY_PROTOCOL, signal)
    })
    setMaxListeners(Infinity, this.#closing.signal)
    proofKeys.keyring.onChange(() => this.#endRetired())
  }

  /**
   * What a client is to be told when `open` has failed with `error`, if trying again will not help.
   * A member that has missed a rotation refuses a good secret too, so that is not always final.
   */
  refusalIn(error: unknown): RangemeshError | undefined {
    if (this.self !== '') return undefined
    const { keyring, pass } = this.#proofKeys
    const mayHaveEnded = pass !== undefined || keyring.secrets.length === 0
    const ended = causesOf(error).find(cause => hasCode(cause, 'UNAUTHORIZED'))
    return (mayHaveEnded ? ended : undefined) ?? this.mismatchIn(error)
  }

  /** Only that of a member or seed counts: another mesh may have taken over an address. */
  mismatchIn(error: unknown): ProtocolMismatch | undefined {
    const { book } = this
    return causesOf(error)
      .filter(cause => cause instanceof ProtocolMismatch)
      .find(({ peerId }) => book.memberAt(peerId) !== undefined || book.seeds().includes(peerId))
  }

  /**
   * Opens a stream to the member or seed `name`. Fails with an `AggregateError` of what each route
   * met.
   */
  open(name: string, protocol: string, signal?: AbortSignal): Promise<Admitted> {
    return this.#openVia(this.#routes.all(name), name, protocol, signal)
  }

  /** The same, through no relay. */
  openDirectly(name: string, protocol: string, signal?: AbortSignal): Promise<Admitted> {
    return this.#openVia(() => this.#routes.direct(name), name, protocol, signal)
  }

  /** Learns which member is at the end of `route`, and tells it where we listen. */
  async greet(route: Route): Promise<void> {
    await (await this.#openVia(() => [route], seedName(''), REQUEST_PROTOCOL)).stream.close()
  }

  /** Leaves a direct connection to the member open. */
  async greetDirectly(id: string): Promise<void> {
    await (await this.openDirectly(id, REQUEST_PROTOCOL)).stream.close()
  }

  async accept(protocol: string, handler: (admitted: Admitted) => void): Promise<void> {
    if (this.#host.registrar.getProtocols().includes(protocol)) {
      throw invalid(
        `This libp2p node already handles ${protocol}. Give each rangemesh peer a node of its own.`
      )
    }
    this.connections.protocols.add(protocol)
    this.#handled.push(protocol)
    await this.#host.registrar.handle(
      protocol,
      (raw, connection) => {
        this.#answer(raw, connection)
          .then(handler)
          .catch((error: unknown) => {
            log('refused %s: %s', String(connection.remoteAddr), messageOf(error))
          })
      },
      STREAM_LIMITS
    )
  }

  async close(): Promise<void> {
    this.#closing.abort()
    this.clients.close()
    for (const protocol of this.#handled) await this.#host.registrar.unhandle(protocol)
    await Promise.all([...this.#streams].map(stream => stream.close()))
    await this.connections.close()
    for (const stream of this.#streams) stream.abort(new Error('Closed'))
  }

  /** For a seed's `name`, any member will do. */
  async #openVia(
    routes: Listing,
    name: string,
    protocol: string,
    signal?: AbortSignal
  ): Promise<Admitted> {
    this.connections.protocols.add(protocol)
    const deadline = new AbortController()
    const timer = setTimeout(() => {
      deadline.abort(TIMED_OUT)
    }, this.#adapted(DIAL_TIMEOUT_MS))
    const cancel = (): void => {
      deadline.abort()
    }
    const signals = signal === undefined ? [this.#closing.signal] : [this.#closing.signal, signal]
    for (const each of signals) {
      each.addEventListener('abort', cancel)
      if (each.aborted) cancel()
    }
    const attempt = async (route: Route, signal: AbortSignal): Promise<Admitted> => {
      const connection = await this.#routes.connect(route, name)
      if (isLimited(connection)) throw new Error(LIMITED)
      const admitted = await this.#openOn(connection, protocol, signal)
      if (isSeedName(name) ? admitted.id !== '' : admitted.id === name) return admitted
      void admitted.stream.close()
      throw new Error(`Another peer answers at ${String(connection.remoteAddr)}`)
    }
    try {
      return await race(
        {
          routes,
          attempt,
          discard: ({ stream }) => {
            void stream.close()
          }
        },
        deadline.signal
      )
    } finally {
      clearTimeout(timer)
      for (const each of signals) each.removeEventListener('abort', cancel)
    }
  }

  async #openOn(connection: Connection, protocol: string, signal: AbortSignal): Promise<Admitted> {
    signal.throwIfAborted()
    setMaxListeners(Infinity, signal)
    const startedMs = performance.now()
    let stream: FramedStream | undefined
    const abort = (): void => {
      stream?.abort(signal.reason)
    }
    signal.addEventListener('abort', abort)
    try {
      stream = this.#track(await openStream(connection, protocol, { signal, ...STREAM_LIMITS }))
      signal.throwIfAborted()
      const parties = this.#parties(
        protocol,
        this.#host.peerId.toString(),
        connection.remotePeer.toString()
      )
      const proved = await openHandshake(stream, parties)
      this.connections.timeouts.onHandshake(startedMs)
      this.refusal = undefined
      return this.#admit(stream, connection, proved)
    } catch (error) {
      stream?.abort(error)
      const isLong = performance.now() - startedMs > this.#adapted(DIAL_TIMEOUT_MS) / 2
      if (signal.reason === TIMED_OUT && isLong) this.connections.drop(connection)
      if (error instanceof ProtocolMismatch) this.onMismatch?.(error, connection)
      if (error instanceof RangemeshError && error.code !== 'UNAVAILABLE') this.refusal = error
      const isUnsupported = isError(error) && error.name === 'UnsupportedProtocolError'
      if (!isUnsupported || protocol !== REQUEST_PROTOCOL) throw error
      throw new RangemeshError(
        'INCOMPATIBLE',
        `The libp2p node at ${String(connection.remoteAddr)} does not speak ${protocol}: it runs no rangemesh peer, or one of protocol 1. This is ${OWN_RELEASE}. Get a fresh invite, or upgrade all peers of that mesh together.`
      )
    } finally {
      signal.removeEventListener('abort', abort)
    }
  }

  async #answer(raw: Stream, connection: Connection): Promise<Admitted> {
    const stream = this.#track(raw)
    const timer = unref(
      setTimeout(() => {
        stream.abort(TIMED_OUT)
      }, this.#adapted(HANDSHAKE_TIMEOUT_MS))
    )
    raw.addEventListener('close', () => {
      clearTimeout(timer)
    })
    try {
      if (isLimited(connection)) throw new Error(LIMITED)
      const parties = this.#parties(
        raw.protocol,
        connection.remotePeer.toString(),
        this.#host.peerId.toString()
      )
      const proved = await answerHandshake(stream, parties, this.clients.grants)
      this.#closing.signal.throwIfAborted()
      clearTimeout(timer)
      return this.#admit(stream, connection, proved)
    } catch (error) {
      if (error instanceof ProtocolMismatch) this.onMismatch?.(error, connection)
      // A reset could overtake the verdict. The timer still ends the stream if the caller does not.
      if (error instanceof RangemeshError) void stream.close()
      else stream.abort(error)
      throw error
    }
  }

  #adapted(ms: number): number {
    return ms * this.connections.timeouts.factor()
  }

  #parties(protocol: string, opener: string, answerer: string): Parties {
    return {
      ...this.#proofKeys,
      protocol,
      opener,
      answerer,
      own: { id: this.self, addresses: this.self === '' ? [] : addressesOf(this.#host) }
    }
  }

  /**
   * Ends the streams that a secret let in which the mesh has since replaced. A member keeps its
   * own by proving the new one on the same connection, so that none of its requests is lost.
   */
  async #endRetired(): Promise<void> {
    const proofs = new Map<Connection, Promise<void>>()
    const ending = Array.from(this.#passed, async ([stream, { admitted, secret }]) => {
      if (!this.#isRetired(secret)) return
      const { id, connection } = admitted
      try {
        if (id === '') throw new Error("The mesh's secret has been changed")
        if (!proofs.has(connection)) proofs.set(connection, this.greet(connection))
        await proofs.get(connection)
      } catch (error) {
        stream.abort(error)
      }
    })
    await Promise.all(ending)
  }

  #isRetired(secret: string | undefined): boolean {
    return secret !== undefined && !this.#proofKeys.keyring.secrets.includes(secret)
  }

  #admit(
    stream: FramedStream,
    connection: Connection,
    { id, addresses, secret, grant }: Proved
  ): Admitted {
    if (this.#isRetired(secret)) throw new Error('The secret was changed during the handshake')
    if (id !== '') {
      this.book.confirm({ id, peerId: connection.remotePeer.toString(), addresses })
      this.connections.protect(connection.remotePeer)
    }
    const isClient = id === '' || grant !== undefined
    const seat = isClient ? this.clients.add(stream, connection, grant) : undefined
    const admitted = { stream, id, connection, seat }
    if (!stream.isClosed) this.#passed.set(stream, { admitted, secret })
    this.onAdmitted?.(admitted)
    return admitted
  }

  #track(raw: Stream): FramedStream {
    const stream = new FramedStream(raw)
    if (raw.status === 'open') this.#streams.add(stream)
    raw.addEventListener('close', () => {
      this.#streams.delete(stream)
      this.#passed.delete(stream)
    })
    return stream
  }
}

/** What the routes of a failed `open` met. */
export function causesOf(error: unknown): unknown[] {
  return isAggregateError(error) ? error.errors : [error]
}

export function describeFailure(error: unknown): string {
  return [...new Set(causesOf(error).map(messageOf))].join('; ') || 'no answer'
}
