import { type Denied, denialOf } from '../../../model/protocol/exchange.js'
import { parseReply } from '../../../model/protocol/messages.js'
import { type Timer, soon } from '../../system.js'
import { type Call, LOST, type Requester, UNSENT, expire, refuse } from './calls.js'
import {
  PING,
  REQUEST_PROTOCOL,
  packEnvelope,
  tryPackEnvelope,
  unpackEnvelopes
} from './envelope.js'
import type { Part } from '../stream/frames.js'
import { type Admitted, type StreamManager, describeFailure } from '../stream/stream-manager.js'
import type { Pacer } from '../flow-control/pacer.js'
import {
  DOUBT_AFTER_SWEEPS,
  DROP_AFTER_SWEEPS,
  MAX_FRAME_BYTES,
  MAX_PENDING_REQUESTS,
  PING_AFTER_SWEEPS,
  REDIAL_MS
} from '../limits.js'
import { log } from '../log.js'
import { isTunnel } from '../relay/tunnel.js'
import { SendQueue } from '../flow-control/send-queue.js'

/** Our requests to one member, on one stream that we opened, and their answers. */
export class RemoteRequester implements Requester {
  readonly #name: string
  readonly #streams: StreamManager
  readonly #onUnreachable: () => void
  /** Not yet written, so certainly not handled. */
  readonly #queued = new SendQueue<Call>(call => this.#toEnvelope(call))
  readonly #written = new Map<number, Call>()
  #lastNumber = PING
  #open: (Admitted & { pacer: Pacer }) | undefined
  #dialling = false
  #redialTimer: Timer | undefined
  #flushDue = false
  /** Something was written since the far side was last heard from. */
  #expecting = false
  #silentSweeps = 0
  #progress = { receivedBytes: 0, takenBytes: 0 }
  #closed = false

  constructor(name: string, streams: StreamManager, onUnreachable: () => void) {
    this.#name = name
    this.#streams = streams
    this.#onUnreachable = onUnreachable
  }

  /** Has nothing that a new one would lack. */
  get unused(): boolean {
    return this.#open === undefined && !this.#dialling && this.#queued.size === 0
  }

  get isRelayed(): boolean {
    return this.#open !== undefined && isTunnel(this.#open.connection)
  }

  add(call: Call): void {
    const isTooMany = this.#queued.size + this.#written.size >= MAX_PENDING_REQUESTS
    if (isTooMany || !this.#queued.hasRoomFor(call.bytes)) return refuse(call)
    this.#queued.add(call)
    if (this.#open === undefined) this.#dial()
    else if (!this.#flushDue && this.#goesAlone(call)) this.#flush()
    else this.#flushSoon()
  }

  sweep(nowMs: number): boolean {
    this.#expireQueued(nowMs)
    expire(this.#written, nowMs, LOST, this.#isHeard)
    if (this.#open !== undefined) this.#watch(this.#open)
    return this.#queued.size + this.#written.size > 0 || this.#expecting
  }

  close(): void {
    this.#closed = true
    clearTimeout(this.#redialTimer)
    void this.#open?.stream.close()
    this.#open = undefined
    this.#expireQueued(Infinity)
    expire(this.#written, Infinity, LOST)
  }

  /**
   * Whether nothing is likely to share its frame. A span has one batch in flight, and its copy can
   * then work while the owner does. A get or a write has gathered the calls of a turn already.
   */
  #goesAlone({ request: { type } }: Call): boolean {
    return (
      type === 'replicate' || ((type === 'get' || type === 'write') && this.#written.size === 0)
    )
  }

  /** A stream loses nothing, so while it is alive no call need be sent again. */
  get #isHeard(): boolean {
    return this.#open !== undefined && this.#silentSweeps < DOUBT_AFTER_SWEEPS
  }

  #expireQueued(nowMs: number, outcome: Denied | typeof UNSENT = UNSENT): void {
    expire(this.#queued.small, nowMs, outcome, this.#isHeard)
    expire(this.#queued.large, nowMs, outcome, this.#isHeard)
  }

  #dial(): void {
    if (this.#dialling || this.#closed || this.#open !== undefined || this.#queued.size === 0) {
      return
    }
    this.#dialling = true
    this.#streams
      .open(this.#name, REQUEST_PROTOCOL)
      .then(
        admitted => {
          this.#attach(admitted)
        },
        (error: unknown) => {
          if (this.#closed) return
          log('cannot reach %s: %s', this.#name, describeFailure(error))
          const refusal = this.#streams.refusalIn(error)
          if (refusal !== undefined) return this.#expireQueued(Infinity, denialOf(refusal))
          this.#expireQueued(Infinity)
          this.#onUnreachable()
        }
      )
      .finally(() => {
        if (this.#closed) return
        // Also after a success, in case the stream breaks at once each time.
        this.#redialTimer = setTimeout(() => {
          this.#dialling = false
          this.#dial()
        }, REDIAL_MS)
      })
  }

  #attach(admitted: Admitted): void {
    if (this.#closed) return
    log('reached %s at %s', this.#name, String(admitted.connection.remoteAddr))
    const pacer = this.#queued.pacerOn(admitted.stream, this.#streams.uplink)
    this.#open = { ...admitted, pacer }
    this.#silentSweeps = 0
    this.#flushDue = false
    pacer.listen(MAX_FRAME_BYTES, {
      frame: frame => {
        this.#receive(frame)
      },
      end: error => {
        log('lost %s: %s', this.#name, error?.message ?? 'it closed the stream')
        void admitted.stream.close()
        this.#open = undefined
        this.#expecting = false
        expire(this.#written, Infinity, LOST)
        this.#dial()
      }
    })
    this.#flush()
  }

  #flushSoon(): void {
    if (this.#flushDue) return
    this.#flushDue = true
    soon(() => {
      this.#flush()
    })
  }

  #flush(): void {
    this.#flushDue = false
    if (this.#open === undefined) return
    const { stream, pacer } = this.#open
    this.#queued.send(pacer)
    if (this.#queued.small.size === 0 || !stream.congested) return
    this.#flushDue = true
    stream.onRoom(() => {
      this.#flush()
    })
  }

  /** From here on the call counts as written, unless it ends here. */
  #toEnvelope(call: Call): Part[] {
    const number = ++this.#lastNumber
    const isInTime = call.lastMs > performance.now()
    const envelope = isInTime ? tryPackEnvelope(number, call.request, call.bytes) : undefined
    if (envelope === undefined) {
      call.resolve(UNSENT)
      return []
    }
    this.#written.set(number, call)
    this.#expecting = true
    return envelope
  }

  #receive(frame: Uint8Array): void {
    this.#expecting = false
    for (const [number, message] of unpackEnvelopes(frame)) {
      const call = this.#written.get(number)
      if (call === undefined) continue
      call.resolve(message === null ? LOST : parseReply(call.request.type, message))
      this.#written.delete(number)
    }
  }

  /**
   * A request may rightly take long, so silence is first met with a ping, which the far side
   * answers at once.
   */
  #watch({ stream, connection }: Admitted): void {
    const { connections } = this.#streams
    const { receivedBytes, takenBytes } = stream
    const alive =
      receivedBytes !== this.#progress.receivedBytes ||
      (stream.congested && takenBytes !== this.#progress.takenBytes)
    this.#progress = { receivedBytes, takenBytes }
    this.#silentSweeps =
      alive || (!this.#expecting && this.#written.size === 0) ? 0 : this.#silentSweeps + 1
    if (this.#silentSweeps === PING_AFTER_SWEEPS) {
      stream.send(packEnvelope(PING, null))
    } else if (this.#silentSweeps >= DROP_AFTER_SWEEPS * connections.timeouts.factor()) {
      connections.drop(connection)
      stream.abort(new Error('It has answered nothing for seconds'))
    }
  }
}
