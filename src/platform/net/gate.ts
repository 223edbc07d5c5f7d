import { type Connection, type Stream, setMaxListeners } from '@libp2p/interface'
import { isAggregateError, isError } from '../../built-ins.js'
import { RangemeshError, hasCode, invalid, messageOf } from '../../errors.js'
import { unref } from '../system.js'
import { AddressBook, isSeedName, seedName } from './address-book.js'
import { Connections, isLimited, openStream } from './connections.js'
import { PROTOCOL } from './envelope.js'
import { FIRST_PROTOCOL, FirstProtocol } from './first-protocol.js'
import { Uplink } from './flight.js'
import { type Parties, answerHandshake, openHandshake } from './handshake.js'
import { type Host, addressesOf } from './host.js'
import type { Credentials } from './invite.js'
import { DIAL_TIMEOUT_MS, HANDSHAKE_TIMEOUT_MS, MAX_STREAMS_PER_PROTOCOL } from './limits.js'
import { log } from './log.js'
import { race } from './race.js'
import { type Listing, type Route, Routes } from './routes.js'
import { RELAY_PROTOCOL } from './tunnel.js'
import { Wire } from './wire.js'

/**
 * A stream whose far side has proved the secret. `id` is the member id that it gave, or `''` for a
 * client.
 */
export interface Admitted {
  wire: Wire
  id: string
  connection: Connection
}

const TIMED_OUT = new Error('No answer in time')
const LIMITED =
  'The only way to it is a libp2p relay with limits, which cannot carry a mesh. Let one member listen where all can dial it'
const STREAM_LIMITS = {
  // For tunnels. Other limited connections are refused here.
  runOnLimitedConnection: true,
  maxInboundStreams: MAX_STREAMS_PER_PROTOCOL,
  maxOutboundStreams: MAX_STREAMS_PER_PROTOCOL
}

/** Every stream, in or out, passes through here and through the handshake. */
export class Gate {
  readonly book = new AddressBook()
  readonly uplink = new Uplink()
  readonly connections: Connections
  readonly self: string
  /** Hears of each stream that has passed the handshake. */
  onAdmitted: ((admitted: Admitted) => void) | undefined
  readonly #host: Host
  readonly #credentials: Credentials
  readonly #routes: Routes
  readonly #handled: string[] = []
  readonly #wires = new Set<Wire>()
  readonly #firstProtocol = new FirstProtocol()
  readonly #closing = new AbortController()

  constructor(host: Host, credentials: Credentials, self: string) {
    this.#host = host
    this.#credentials = credentials
    this.self = self
    this.connections = new Connections(host)
    this.#routes = new Routes({
      host,
      book: this.book,
      connections: this.connections,
      self,
      callRelay: (id, signal) => this.openDirectly(id, RELAY_PROTOCOL, signal)
    })
    setMaxListeners(Infinity, this.#closing.signal)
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
    await (await this.#openVia(() => [route], seedName(''), PROTOCOL)).wire.close()
  }

  /** Leaves a direct connection to the member open. */
  async greetDirectly(id: string): Promise<void> {
    await (await this.openDirectly(id, PROTOCOL)).wire.close()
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
      (stream, connection) => {
        this.#answer(stream, connection)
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
    for (const protocol of this.#handled) await this.#host.registrar.unhandle(protocol)
    await Promise.all([...this.#wires].map(wire => wire.close()))
    await this.connections.close()
    for (const wire of this.#wires) wire.abort(new Error('Closed'))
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
    }, DIAL_TIMEOUT_MS)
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
      void admitted.wire.close()
      throw new Error(`Another peer answers at ${String(connection.remoteAddr)}`)
    }
    try {
      return await race(
        {
          routes,
          attempt,
          discard: ({ wire }) => {
            void wire.close()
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
    let wire: Wire | undefined
    const abort = (): void => {
      wire?.abort(signal.reason)
    }
    signal.addEventListener('abort', abort)
    try {
      wire = this.#track(await openStream(connection, protocol, { signal, ...STREAM_LIMITS }))
      signal.throwIfAborted()
      const parties = this.#parties(
        protocol,
        this.#host.peerId.toString(),
        connection.remotePeer.toString()
      )
      return this.#admit(wire, connection, await openHandshake(wire, parties))
    } catch (error) {
      wire?.abort(error)
      if (signal.reason === TIMED_OUT && performance.now() - startedMs > DIAL_TIMEOUT_MS / 2) {
        this.connections.drop(connection)
      }
      if (!isError(error) || error.name !== 'UnsupportedProtocolError') throw error
      throw new RangemeshError(
        'INCOMPATIBLE',
        `The libp2p node at ${String(connection.remoteAddr)} does not speak ${protocol}: it runs another release of rangemesh, or none. Run the same release on both.`
      )
    } finally {
      signal.removeEventListener('abort', abort)
    }
  }

  async #answer(stream: Stream, connection: Connection): Promise<Admitted> {
    const wire = this.#track(stream)
    const timer = unref(
      setTimeout(() => {
        wire.abort(TIMED_OUT)
      }, HANDSHAKE_TIMEOUT_MS)
    )
    stream.addEventListener('close', () => {
      clearTimeout(timer)
    })
    try {
      if (isLimited(connection)) throw new Error(LIMITED)
      const parties = this.#parties(
        stream.protocol,
        connection.remotePeer.toString(),
        this.#host.peerId.toString()
      )
      const greeting = await (stream.protocol === FIRST_PROTOCOL
        ? this.#firstProtocol.answer(wire, parties)
        : answerHandshake(wire, parties))
      this.#closing.signal.throwIfAborted()
      clearTimeout(timer)
      return this.#admit(wire, connection, greeting)
    } catch (error) {
      // A reset could overtake the verdict. The timer still ends the stream if the caller does not.
      if (isRefusal(error)) void wire.close()
      else wire.abort(error)
      throw error
    }
  }

  #parties(protocol: string, opener: string, answerer: string): Parties {
    return {
      credentials: this.#credentials,
      protocol,
      opener,
      answerer,
      own: { id: this.self, addresses: this.self === '' ? [] : addressesOf(this.#host) }
    }
  }

  #admit(wire: Wire, connection: Connection, { id, addresses }: Parties['own']): Admitted {
    if (id !== '') {
      this.book.confirm({ id, peerId: connection.remotePeer.toString(), addresses })
      this.connections.protect(connection.remotePeer)
    }
    const admitted = { wire, id, connection }
    this.onAdmitted?.(admitted)
    return admitted
  }

  #track(stream: Stream): Wire {
    const wire = new Wire(stream)
    if (stream.status === 'open') this.#wires.add(wire)
    stream.addEventListener('close', () => {
      this.#wires.delete(wire)
    })
    return wire
  }
}

export function isRefusal(error: unknown): error is RangemeshError {
  return (
    hasCode(error, 'UNAUTHORIZED') || hasCode(error, 'WRONG_MESH') || hasCode(error, 'INCOMPATIBLE')
  )
}

/** What the routes of a failed `open` met. */
export function causesOf(error: unknown): unknown[] {
  return isAggregateError(error) ? error.errors : [error]
}

export function describeFailure(error: unknown): string {
  return [...new Set(causesOf(error).map(messageOf))].join('; ') || 'no answer'
}
