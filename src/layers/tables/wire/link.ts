import type { Channel, Channels } from '../../../core/client/layer-host.js'
import { hasCode, RangemeshError } from '../../../errors.js'
import { DEFAULT_TIMEOUT_MS } from '../../../limits.js'
import { unref } from '../../../platform/system.js'
import { CALLER_SILENCE_MS, HEARTBEAT_MS } from '../limits.js'
import type { Scope } from '../scope.js'
import type { Member } from '../storage/owners.js'
import {
  type Reply,
  type ReplyOf,
  type Request,
  unexpected,
  unpackReply,
  type WithLines
} from './messages.js'
import { PROTOCOL } from './protocol-id.js'
import { packRequest } from './requests.js'

/** Silence is counted in ticks, so that a stall of this process is not blamed on the worker. */
const TICK_MS = 100

/** A worker is gone, silent or cut off. Another may be able to do its work. */
export class WorkerLost extends RangemeshError {
  readonly member: string

  constructor(member: string, message: string, options?: ErrorOptions) {
    super('UNAVAILABLE', message, options)
    this.member = member
  }
}

function lost({ id, name }: Member, reason: string, options?: ErrorOptions): WorkerLost {
  return new WorkerLost(
    id,
    `The peer ${name} failed during a query on tables: ${reason}. Any results so far are incomplete; run the query again.`,
    options
  )
}

/** Requests to one worker, one at a time. It connects at the first, and ends with the scope. */
export class Link {
  readonly #channels: Channels
  readonly #member: Member
  readonly #call: Scope['call']
  /** Aborted, with the error to report, once the link is of no more use. */
  readonly #life = new AbortController()
  #open: { channel: Channel; replies: AsyncIterator<unknown> } | undefined

  constructor(channels: Channels, member: Member, call: Scope['call']) {
    call.signal.throwIfAborted()
    this.#channels = channels
    this.#member = member
    this.#call = call
    call.signal.addEventListener(
      'abort',
      () => {
        this.#life.abort(call.signal.reason)
      },
      { once: true }
    )
  }

  /** The work may take any time. The timeout is on silence: a busy worker says that it is alive. */
  async ask<T extends Reply['type']>(
    request: Request,
    ...expected: T[]
  ): Promise<WithLines<ReplyOf<T>>> {
    const timeoutMs = Math.max(this.#call.timeout ?? DEFAULT_TIMEOUT_MS, 2 * HEARTBEAT_MS)
    let ticks = 0
    const silence = setInterval(() => {
      if (++ticks * TICK_MS >= timeoutMs) {
        this.#life.abort(lost(this.#member, `it was silent for ${timeoutMs} ms`))
      }
    }, TICK_MS)
    try {
      const reply = await this.#exchange(request, () => {
        ticks = 0
      })
      if (reply.type === 'failed') throw this.#failure(reply)
      if (!expected.includes(reply.type as T)) {
        throw unexpected(`the reply "${reply.type}" to "${request.type}"`)
      }
      return reply as WithLines<ReplyOf<T>>
    } catch (error) {
      this.#life.abort(error)
      throw this.#life.signal.reason
    } finally {
      clearInterval(silence)
    }
  }

  /**
   * The batches that the worker has made ready. Returns the number of rows that it says it took in.
   */
  async *batches(): AsyncGenerator<string[], number> {
    for (;;) {
      const reply = await this.ask({ type: 'next' }, 'rows', 'end')
      if (reply.type === 'end') return reply.rows
      yield reply.lines
    }
  }

  async #exchange(request: Request, onAlive: () => void): Promise<WithLines<Reply>> {
    this.#life.signal.throwIfAborted()
    const message = packRequest(request)
    let lines: string[] = []
    try {
      const { channel, replies } = (this.#open ??= await this.#connect())
      await channel.send(message)
      for (;;) {
        const next = await replies.next()
        if (next.done === true) throw new Error('The worker closed the channel.')
        const reply = unpackReply(next.value)
        lines = lines.concat(reply.lines)
        if (reply.type !== 'alive' && reply.type !== 'part') {
          return { ...reply, lines }
        }
        onAlive()
      }
    } catch (error) {
      const isFinal = hasCode(error, 'INCOMPATIBLE') || hasCode(error, 'UNAUTHORIZED')
      if (isFinal || hasCode(error, 'CLOSED')) throw error
      const reason = this.#open ? 'the channel to it broke' : 'no channel to it could be opened'
      throw lost(this.#member, reason, { cause: error })
    }
  }

  async #connect(): Promise<{ channel: Channel; replies: AsyncIterator<unknown> }> {
    const { signal } = this.#life
    const channel = await this.#channels.open(this.#member, PROTOCOL, signal)
    // A slow consumer sends no requests for a long time, and must not be taken for a dead one.
    const pings = setInterval(() => {
      channel.send(packRequest({ type: 'alive' })).catch(() => {
        clearInterval(pings)
      })
    }, CALLER_SILENCE_MS / 4)
    unref(pings)
    const close = (): void => {
      clearInterval(pings)
      channel.abort(new Error('the query has ended'))
    }
    if (signal.aborted) close()
    else signal.addEventListener('abort', close)
    return { channel, replies: channel[Symbol.asyncIterator]() }
  }

  #failure({ code, message, lostMember }: ReplyOf<'failed'>): RangemeshError {
    if (lostMember !== undefined) return new WorkerLost(lostMember, message)
    // CLOSED is about the worker's peer. To the caller it would say that their own handle was
    // closed.
    if (code === 'CLOSED') return lost(this.#member, 'it is stopping')
    return new RangemeshError(
      code,
      code === 'INVALID_ARGUMENT' ? message : `On the peer ${this.#member.name}: ${message}`
    )
  }
}
