import debug from 'weald'
import { isError } from '../../../built-ins.js'
import type { Channel } from '../../../core/client/layer-host.js'
import { messageOf, RangemeshError } from '../../../errors.js'
import { CALLER_SILENCE_MS, HEARTBEAT_MS } from '../limits.js'
import { MoveLog } from '../storage/moves.js'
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
import { checkGuestRequest } from './guest.js'
import type { WorkerInit } from './init.js'
import { JoinPart } from './join-part.js'
import type { QueryPart } from './query-part.js'
import { type Rows, shaped } from './shape.js'

const log = debug('rangemesh:tables')

/** What a session needs of its worker. */
export interface Queries {
  init: WorkerInit
  begin: (id: string, call: Scope['call'], grant?: string) => QueryPart
  find: (id: string) => QueryPart
  end: (part: QueryPart) => Promise<void>
}

type Answer = [reply: Reply, lines?: string[]]

/**
 * One channel, from a caller or another worker. All that it started ends with it, so a lost caller
 * leaves nothing behind.
 */
export class Session {
  readonly #queries: Queries
  readonly #channel: Channel
  readonly #scope: Scope
  #reading: { table: StoredTable; moves: MoveLog | undefined } | undefined
  #part: QueryPart | undefined
  #join: JoinPart | undefined
  #batches: Rows | undefined

  constructor(queries: Queries, channel: Channel, stopping: AbortSignal) {
    this.#queries = queries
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
      if (this.#part !== undefined) await this.#queries.end(this.#part)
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
    if (this.#channel.caller.guest !== undefined) checkGuestRequest(request)
    switch (request.type) {
      case 'read':
        return await this.#read(request)
      case 'stage':
        this.#join = new JoinPart(this.#begin(request), request)
        return [await this.#join.stage()]
      case 'route':
        if (this.#join === undefined) throw unexpected('a plan for a join that has not begun')
        await this.#join.route(request.routes)
        this.#batches = this.#join.results(request.workers)
        return [{ type: 'ready' }]
      case 'select':
        this.#batches = textsOf(this.#begin(request).read(request))
        return [{ type: 'ready' }]
      case 'shape':
        if (this.#part === undefined || this.#batches === undefined) {
          throw unexpected('a request to shape rows before there are any')
        }
        this.#batches = await shaped(this.#part, this.#batches, request)
        return [{ type: 'ready' }]
      case 'pull':
        this.#batches = this.#queries.find(request.query).outbox(request.round, request.worker)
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

  #begin({ query, timeout }: RequestOf<'stage' | 'select'>): QueryPart {
    if (this.#part !== undefined) throw unexpected('two queries on one channel')
    return (this.#part = this.#queries.begin(
      query,
      { ...this.#scope.call, timeout },
      this.#channel.caller.guest?.grant
    ))
  }

  async #read(request: RequestOf<'read'>): Promise<Answer> {
    const { pieces, condition, keep, since, timeout } = request
    if (this.#reading?.table.definition.id !== request.table.id) {
      const table = StoredTable.borrowed(this.#queries.init.handle, request)
      this.#reading = { table, moves: MoveLog.since(table, since) }
    }
    const { table, moves } = this.#reading
    const call = { ...this.#scope.call, timeout }
    const { found, rest } = await readStep(table, pieces, condition, call, { keep, moves })
    return [{ type: 'read', rest }, found.map(({ id, text }) => id + text)]
  }
}

async function* textsOf(batches: AsyncIterable<Array<{ text: string }>>): Rows {
  let rows = 0
  for await (const batch of batches) {
    rows += batch.length
    yield batch.map(({ text }) => text)
  }
  return rows
}
