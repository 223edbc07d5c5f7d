import debug from 'weald'
import { isError } from '../../../built-ins.js'
import type { Channel } from '../../../core/client/layer-host.js'
import { messageOf, RangemeshError } from '../../../errors.js'
import { CALLER_SILENCE_MS, HEARTBEAT_MS } from '../limits.js'
import { readStep } from '../storage/pieces.js'
import { StoredTable } from '../storage/stored-table.js'
import { WorkerLost } from '../wire/link.js'
import {
  pack,
  type Reply,
  type Request,
  type RequestOf,
  RequestSchema,
  unexpected,
  unpack
} from '../wire/messages.js'
import { openScope, type Scope } from '../wire/scope.js'
import type { WorkerInit } from './init.js'
import type { JoinPart } from './join-part.js'

const log = debug('rangemesh:tables')

/** What a session needs of its worker. */
export interface Joins {
  init: WorkerInit
  beginJoin: (request: RequestOf<'stage'>, call: Scope['call']) => JoinPart
  findJoin: (id: string) => JoinPart
  endJoin: (part: JoinPart) => Promise<void>
}

type Answer = [reply: Reply, lines?: string[]]

/**
 * One channel, from a caller or another worker. All that it started ends with it, so a lost caller
 * leaves nothing behind.
 */
export class Session {
  readonly #joins: Joins
  readonly #channel: Channel
  readonly #scope: Scope
  #table: StoredTable | undefined
  #join: JoinPart | undefined
  #batches: AsyncIterator<string[], number> | undefined

  constructor(joins: Joins, channel: Channel, stopping: AbortSignal) {
    this.#joins = joins
    this.#channel = channel
    this.#scope = openScope({ signal: stopping })
    this.#scope.call.signal.addEventListener('abort', () => {
      channel.abort(new Error('the worker has ended the query'))
    })
  }

  async run(): Promise<void> {
    const silence = setTimeout(this.#scope.end, CALLER_SILENCE_MS).unref()
    let working = Promise.resolve()
    try {
      // Reading goes on while a request is worked on: it is how a cancellation is noticed.
      for await (const message of this.#channel) {
        silence.refresh()
        const request = unpack(RequestSchema, message)
        if (request.type === 'alive') continue
        await working
        working = this.#answer(request).catch(this.#scope.end)
      }
    } catch (error) {
      log('a session ended: %s', messageOf(error))
    } finally {
      clearTimeout(silence)
      this.#scope.end()
      await working
      if (this.#join !== undefined) await this.#joins.endJoin(this.#join)
    }
  }

  async #answer(request: Exclude<Request, { type: 'alive' }>): Promise<void> {
    const heartbeat = setInterval(() => {
      this.#channel.send(pack({ type: 'alive' })).catch(this.#scope.end)
    }, HEARTBEAT_MS)
    const [reply, lines] = await this.#handle(request).catch((error: unknown): Answer => {
      log('%s failed: %s', request.type, isError(error) ? error.stack : error)
      const code = error instanceof RangemeshError ? error.code : 'UNAVAILABLE'
      return [
        {
          type: 'failed',
          code,
          message: messageOf(error),
          lostMember: error instanceof WorkerLost ? error.member : undefined
        }
      ]
    })
    clearInterval(heartbeat)
    await this.#channel.send(pack(reply, lines))
  }

  async #handle(request: Exclude<Request, { type: 'alive' }>): Promise<Answer> {
    switch (request.type) {
      case 'read':
        return await this.#read(request)
      case 'stage':
        if (this.#join !== undefined) throw unexpected('two joins on one channel')
        this.#join = this.#joins.beginJoin(request, {
          ...this.#scope.call,
          timeout: request.timeout
        })
        return [await this.#join.stage()]
      case 'route':
        if (this.#join === undefined) throw unexpected('a plan for a join that has not begun')
        await this.#join.route(request.routes)
        this.#batches = this.#join.results(request.workers)
        return [{ type: 'ready' }]
      case 'pull':
        this.#batches = this.#joins.findJoin(request.join).outbox(request.input, request.worker)
        return [{ type: 'ready' }]
      case 'next': {
        if (this.#batches === undefined) throw unexpected('a request for rows before there are any')
        const next = await this.#batches.next()
        return next.done === true
          ? [{ type: 'end', rows: next.value }]
          : [{ type: 'rows' }, next.value]
      }
    }
  }

  async #read({ table, pieces, condition, timeout }: RequestOf<'read'>): Promise<Answer> {
    if (this.#table?.definition.id !== table.id) {
      this.#table = new StoredTable(this.#joins.init.handle, table)
    }
    const { found, rest } = await readStep(this.#table, pieces, condition, {
      ...this.#scope.call,
      timeout
    })
    return [{ type: 'read', rest }, found.map(({ id, text }) => id + text)]
  }
}
