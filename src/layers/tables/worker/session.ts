import debug from 'weald'
import { isError } from '../../../built-ins.js'
import type { Account, Channel } from '../../../core/client/layer-host.js'
import { hasCode, messageOf, RangemeshError } from '../../../errors.js'
import { sum } from '../../../model/balance/loads.js'
import { CALLER_SILENCE_MS, HEARTBEAT_MS, REPLY_CHARS } from '../limits.js'
import { openScope, type Scope } from '../scope.js'
import { WorkerLost } from '../wire/link.js'
import {
  check,
  EnvelopeSchema,
  packReply,
  type Reply,
  type Request,
  type RequestOf,
  unexpected
} from '../wire/messages.js'
import { unpackRequest } from '../wire/requests.js'
import type { WorkerInit } from './init.js'
import { JoinPart } from './join-part.js'
import { inBatches } from './lines.js'
import { QueryPart } from './query-part.js'
import { Scratch, type Stocks } from './scratch.js'
import { type Rows, shaped } from './shape.js'
import { ShareReader } from './share-reader.js'

const log = debug('rangemesh:tables')

/** The memory that a char of a request takes once it is parsed. */
const PARSED_CHAR_BYTES = 8
/** So much is paid for with the channel, so that a caller with a full account can still go on. */
const SMALL_REQUEST_CHARS = 1024
/** What is parsed from these lasts as long as the channel. Each comes only once. */
const KEPT: ReadonlyArray<Question['type']> = ['stage', 'route', 'select', 'shape']

/** What a session needs of its worker. */
export interface Queries {
  init: WorkerInit
  stocks: Stocks
  add: (part: QueryPart) => void
  find: (id: string) => QueryPart
  remove: (part: QueryPart) => void
}

interface Refusal {
  type: 'refused'
  error: unknown
}
type Question = Exclude<Request, { type: 'alive' }> | Refusal
type Answer = [reply: Reply, lines?: string[]]

/**
 * One channel, from a caller or another worker. All that it started ends with it, so a lost caller
 * leaves nothing behind.
 */
export class Session {
  readonly #queries: Queries
  readonly #channel: Channel
  readonly #account: Account
  readonly #scope: Scope
  readonly #scratch: Scratch
  readonly #asked = new Set<Question['type']>()
  #isWorking = false
  #reader: ShareReader | undefined
  #part: QueryPart | undefined
  #join: JoinPart | undefined
  #batches: Rows | undefined

  constructor(queries: Queries, channel: Channel, stopping: AbortSignal) {
    this.#queries = queries
    this.#channel = channel
    this.#account = queries.init.accounts.of(channel.caller)
    this.#scope = openScope({ signal: stopping })
    try {
      this.#scratch = new Scratch(queries.stocks, this.#account, this.#scope.call.signal)
    } catch (error) {
      this.#scope.end()
      throw error
    }
    this.#scope.call.signal.addEventListener('abort', () => {
      channel.abort(new Error('the worker has ended the query'))
    })
  }

  async run(): Promise<void> {
    const silence = setTimeout(this.#scope.end, CALLER_SILENCE_MS).unref()
    const unfollow = this.#account.onClose(this.#scope.end)
    let working = Promise.resolve()
    try {
      // Reading goes on while a request is worked on: it is how a cancellation is noticed.
      for await (const message of this.#channel) {
        silence.refresh()
        const { request, bytes } = await this.#admit(message)
        if (request.type === 'alive') continue
        if (this.#isWorking) throw unexpected('two requests at once')
        await working
        working = this.#answer(request, bytes).catch(this.#scope.end)
      }
    } catch (error) {
      log('a session ended: %s', messageOf(error))
    } finally {
      clearTimeout(silence)
      unfollow()
      this.#scope.end()
      if (this.#part !== undefined) this.#queries.remove(this.#part)
      await Promise.all([this.#scratch.dispose(), working])
    }
  }

  /** Parses a request, whose `bytes` are then kept. What cannot be read at all ends the channel. */
  async #admit(message: unknown): Promise<{ request: Request | Refusal; bytes: number }> {
    const [head, lines] = check(EnvelopeSchema, message)
    const chars = Math.max(0, head.length + lines.length - SMALL_REQUEST_CHARS)
    let bytes = 0
    try {
      this.#scratch.keep(PARSED_CHAR_BYTES * chars)
      bytes = PARSED_CHAR_BYTES * chars
      const request = await unpackRequest(head, lines, this.#scratch.pace)
      if (request.type === 'alive') this.#scratch.free(bytes)
      return { request, bytes }
    } catch (error) {
      if (hasCode(error, 'INCOMPATIBLE')) throw error
      return { request: { type: 'refused', error }, bytes }
    }
  }

  async #answer(request: Question, bytes: number): Promise<void> {
    const heartbeat = setInterval(() => {
      this.#channel.send(packReply({ type: 'alive' })).catch(this.#scope.end)
    }, HEARTBEAT_MS)
    // A reader keeps the table and the snapshot of its first request.
    const isKept = KEPT.includes(request.type) || (request.type === 'read' && !this.#reader)
    let replyBytes = 0
    let answer: Answer
    this.#isWorking = true
    try {
      answer = await this.#handle(request)
      const lineBytes = 2 * charsIn(answer[1] ?? [])
      this.#scratch.keep(lineBytes)
      replyBytes = lineBytes
    } catch (error) {
      log('%s failed: %s', request.type, isError(error) ? error.stack : error)
      answer = failure(error)
    }
    this.#isWorking = false
    clearInterval(heartbeat)
    await this.#send(answer)
    this.#scratch.free(replyBytes + (isKept ? 0 : bytes))
  }

  async #send([reply, lines = []]: Answer): Promise<void> {
    const parts = [...inBatches(lines, REPLY_CHARS)]
    const last = parts.pop() ?? []
    for (const part of parts) {
      await this.#scratch.pace(charsIn(part) / 4)
      await this.#channel.send(packReply({ type: 'part' }, part))
    }
    await this.#scratch.pace(charsIn(last) / 4)
    await this.#channel.send(packReply(reply, last))
  }

  async #handle(request: Question): Promise<Answer> {
    if (KEPT.includes(request.type) && this.#asked.has(request.type)) {
      throw unexpected(`a second "${request.type}" on one channel`)
    }
    this.#asked.add(request.type)
    switch (request.type) {
      case 'refused':
        throw request.error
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
        if (this.#channel.caller.guest !== undefined) {
          throw new RangemeshError('FORBIDDEN', 'Only another worker may take the rows of a query.')
        }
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
    const { init } = this.#queries
    const { guest } = this.#channel.caller
    const call = { ...this.#scope.call, timeout }
    // A guest's id is the same at every worker, and that of no other caller's query.
    const part =
      guest === undefined
        ? new QueryPart(init, query, this.#scratch, call)
        : new QueryPart(withoutAddresses(init), `${guest.grant}:${query}`, this.#scratch, call)
    this.#queries.add(part)
    return (this.#part = part)
  }

  async #read(request: RequestOf<'read'>): Promise<Answer> {
    this.#reader ??= new ShareReader(this.#queries.init.handle, request, this.#scratch)
    if (this.#reader.table.definition.id !== request.table.id) {
      throw unexpected('two tables on one channel')
    }
    const call = { ...this.#scope.call, timeout: request.timeout }
    const { found, rest } = await this.#reader.step(request, call)
    return [{ type: 'read', rest }, found.map(({ id, text }) => id + text)]
  }
}

/** The addresses that a guest gives for the other workers are neither dialled nor remembered. */
function withoutAddresses(init: WorkerInit): WorkerInit {
  const { channels } = init
  const open: typeof channels.open = ({ id }, ...rest) => channels.open({ id }, ...rest)
  return { ...init, channels: { ...channels, open } }
}

function failure(error: unknown): Answer {
  const code = error instanceof RangemeshError ? error.code : 'UNAVAILABLE'
  const lostMember = error instanceof WorkerLost ? error.member : undefined
  return [{ type: 'failed', code, message: messageOf(error), lostMember }]
}

function charsIn(lines: readonly string[]): number {
  return sum(lines.map(line => line.length))
}

async function* textsOf(batches: AsyncIterable<Array<{ text: string }>>): Rows {
  let rows = 0
  for await (const batch of batches) {
    rows += batch.length
    yield batch.map(({ text }) => text)
  }
  return rows
}
