// One request of a bearer, from its headers until its answer has left or its caller has gone. All
// that it holds meanwhile is charged to the bearer.
import { once } from 'node:events'
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { HttpBindings } from '@hono/node-server'
import type { Mesh } from '../../api.js'
import { abortable, onAbort } from '../../core/client/abort.js'
import type { Pool } from '../../core/runtime/pool.js'
import { hasCode, RangemeshError } from '../../errors.js'
import { type Bearer, type Bearers, type Credentials, credentialsIn } from './bearers.js'
import { Refusal } from './failures.js'
import { PATIENCE_MS, REQUEST_BYTES, SLOWEST_BYTES_PER_MS } from './limits.js'

/** What the requests on one connection share, since it is costly to make for each. */
interface Connection {
  gone: AbortSignal
  last?: { authorization: string | undefined; credentials: Credentials }
}

const connections = new WeakMap<Socket, Connection>()

function connectionOf(socket: Socket): Connection {
  let connection = connections.get(socket)
  if (connection === undefined) {
    const closing = new AbortController()
    const hangUp = (): void => closing.abort(new RangemeshError('CLOSED', 'The caller has gone.'))
    if (socket.destroyed) hangUp()
    else socket.once('close', hangUp)
    // With one callback that stays, no request has to add and remove a listener.
    onAbort(closing.signal, () => connections.delete(socket))
    connections.set(socket, (connection = { gone: closing.signal }))
  }
  return connection
}

export interface Shared {
  bearers: Bearers
  memory: Pool
}

export class Visit {
  /** Aborts when the caller has gone. */
  readonly signal: AbortSignal
  readonly incoming: IncomingMessage
  readonly #outgoing: ServerResponse
  readonly #shared: Shared
  readonly #bearer: Bearer
  readonly #cleanUps: Array<() => void> = []
  #held = 0
  #isOver = false

  constructor({ incoming, outgoing }: HttpBindings, shared: Shared) {
    const connection = connectionOf(incoming.socket)
    const { authorization } = incoming.headers
    if (connection.last === undefined || connection.last.authorization !== authorization) {
      connection.last = { authorization, credentials: credentialsIn(authorization) }
    }
    connection.gone.throwIfAborted()
    this.signal = connection.gone
    this.incoming = incoming
    this.#outgoing = outgoing
    this.#shared = shared
    this.#bearer = shared.bearers.take(connection.last.credentials)
    const end = (): void => this.#end()
    outgoing.on('close', end)
    // A response that waits behind another on its connection is not told that this has closed.
    this.onEnd(onAbort(this.signal, end))
    // With a listener, Node leaves a silent connection open. It may be the mesh that is slow.
    outgoing.on('timeout', (socket: Socket) => socket.writableLength > 0 && socket.destroy())
    this.charge(REQUEST_BYTES)
  }

  /** The bearer's handle, once the mesh has accepted the invite. */
  mesh(timeout: number | undefined): Mesh | Promise<Mesh> {
    return this.#bearer.mesh ?? this.#opened(timeout)
  }

  /** Never call it once something is written: its refusal says that nothing was. */
  charge(bytes: number): void {
    if (this.#isOver) return
    const { memory } = this.#shared
    if (bytes > 0 && !memory.fits(this.#bearer.id, bytes)) {
      const message = 'This invite has too much under way at this door. Nothing was changed.'
      throw new Refusal('BUSY', message)
    }
    memory.add(this.#bearer.id, bytes)
    this.#held += bytes
  }

  onEnd(cleanUp: () => void): void {
    if (this.#isOver) cleanUp()
    else this.#cleanUps.push(cleanUp)
  }

  /** A handle whose invite has ended is of no more use. */
  noteFailure(error: unknown): void {
    const wasOpen = this.#bearer.mesh !== undefined
    if (wasOpen && hasCode(error, 'UNAUTHORIZED')) this.#shared.bearers.forget(this.#bearer)
  }

  /** The whole body. Each of its bytes is charged as `weight` bytes. */
  async body(mostBytes: number, weight = 1): Promise<Buffer> {
    const { incoming } = this
    const check = (bytes: number): void => {
      if (bytes <= mostBytes) return
      const message = `The body may take ${mostBytes} bytes here. Nothing was changed.`
      throw new RangemeshError('TOO_LARGE', message)
    }
    const declared = Number(incoming.headers['content-length'] ?? 0)
    check(declared)
    this.charge(declared * weight)
    if (declared > 0 && incoming.readableLength === declared) {
      // A small body has come with its headers.
      const whole = incoming.read() as Buffer
      incoming.resume()
      return whole
    }
    const chunks: Buffer[] = []
    let size = 0
    for await (const chunk of this.chunks()) {
      check((size += chunk.length))
      if (size > declared) this.charge(chunk.length * weight)
      chunks.push(chunk)
    }
    return Buffer.concat(chunks)
  }

  /** The body as it comes. Only time spent waiting for the caller counts against it. */
  async *chunks(): AsyncGenerator<Buffer> {
    const { incoming, signal } = this
    if (incoming.headers.expect !== undefined) this.#outgoing.writeContinue()
    let patienceMs = PATIENCE_MS
    for (;;) {
      signal.throwIfAborted()
      const chunk = incoming.read() as Buffer | null
      if (chunk !== null) {
        patienceMs = Math.min(PATIENCE_MS, patienceMs + chunk.length / SLOWEST_BYTES_PER_MS)
        yield chunk
      } else if (incoming.complete) {
        return
      } else {
        const since = performance.now()
        const message = 'The body came too slowly. Nothing was changed.'
        const tooSlow = (): Error => new Refusal('TOO_SLOW', message, { Connection: 'close' })
        await this.#within(patienceMs, once(incoming, 'readable'), tooSlow)
        patienceMs -= performance.now() - since
      }
    }
  }

  /**
   * A body that is made as fast as the caller reads it. If that fails, the status has been sent,
   * and only a broken connection can tell that the body is not whole.
   */
  stream(chunks: AsyncIterable<Uint8Array>): ReadableStream<Uint8Array> {
    const iterator = chunks[Symbol.asyncIterator]()
    this.onEnd(() => void iterator.return?.().catch(() => {}))
    const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
      const next = await iterator.next().catch(() => void this.incoming.socket.destroy())
      if (next === undefined || next.done === true) controller.close()
      else controller.enqueue(next.value)
    }
    return new ReadableStream({ pull }, { highWaterMark: 0 })
  }

  #opened(timeout: number | undefined): Promise<Mesh> {
    const { opened } = this.#bearer
    if (timeout === undefined) return abortable(this.signal, () => opened)
    const message = `The mesh did not answer within ${timeout} ms. Nothing was changed.`
    return this.#within(timeout, opened, () => new RangemeshError('UNAVAILABLE', message))
  }

  async #within<T>(ms: number, work: Promise<T>, failure: () => Error): Promise<T> {
    let timer: NodeJS.Timeout | undefined
    const late = new Promise<never>((_, reject) => {
      timer = setTimeout(() => reject(failure()), Math.max(0, ms))
    })
    const first = Promise.race([work, late])
    return await abortable(this.signal, () => first).finally(() => clearTimeout(timer))
  }

  #end(): void {
    if (this.#isOver) return
    this.#isOver = true
    for (const cleanUp of this.#cleanUps) cleanUp()
    this.#shared.memory.add(this.#bearer.id, -this.#held)
    this.#shared.bearers.release(this.#bearer)
  }
}
