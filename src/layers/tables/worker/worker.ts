import type { Channel } from '../../../core/client/layer-host.js'
import { RangemeshError } from '../../../errors.js'
import { MAX_JOINS_PER_GRANT, MAX_WORKER_JOINS, WORKER_MEMORY_BYTES } from '../limits.js'
import { WorkerLost } from '../wire/link.js'
import type { Scope } from '../wire/scope.js'
import { forGuest } from './guest.js'
import type { WorkerInit } from './init.js'
import { QueryPart } from './query-part.js'
import { type Memory, Scratch } from './scratch.js'
import { type Queries, Session } from './session.js'

/** What a worker holds now, and the most memory and the total disk that it has used. */
export interface Usage {
  sessions: number
  joins: number
  memoryBytes: number
  peakMemoryBytes: number
  spilledBytes: number
}

/** What the sessions of one peer share: its queries, and the memory that those may use. */
export class Worker implements Queries {
  readonly init: WorkerInit
  readonly #memory: Memory
  readonly #parts = new Map<string, QueryPart>()
  readonly #sessions = new Set<Promise<void>>()
  readonly #life = new AbortController()

  constructor(init: WorkerInit) {
    this.init = init
    this.#memory = {
      limitBytes: init.memoryBytes ?? WORKER_MEMORY_BYTES,
      usedBytes: 0,
      peakBytes: 0,
      spilledBytes: 0
    }
  }

  async serve(channel: Channel): Promise<void> {
    const session = new Session(this, channel, this.#life.signal).run()
    this.#sessions.add(session)
    await session.finally(() => this.#sessions.delete(session))
  }

  async stop(): Promise<void> {
    this.#life.abort(new RangemeshError('CLOSED', 'The peer is stopping.'))
    await Promise.allSettled(this.#sessions)
  }

  usage(): Usage {
    const { usedBytes, peakBytes, spilledBytes } = this.#memory
    return {
      sessions: this.#sessions.size,
      joins: this.#parts.size,
      memoryBytes: usedBytes,
      peakMemoryBytes: peakBytes,
      spilledBytes
    }
  }

  begin(name: string, call: Scope['call'], grant?: string): QueryPart {
    const id = grant === undefined ? name : this.#idForGuest(name, grant)
    if (this.#parts.size >= MAX_WORKER_JOINS) {
      throw new RangemeshError(
        'UNAVAILABLE',
        `${MAX_WORKER_JOINS} joins, groupings and sorts are running already. Finish or cancel some, and try again.`
      )
    }
    const part = new QueryPart(
      grant === undefined ? this.init : forGuest(this.init),
      id,
      new Scratch(this.#memory, this.init.spillDir, call.signal),
      call
    )
    this.#parts.set(id, part)
    return part
  }

  /** The same at every worker, and that of no other grant's query. */
  #idForGuest(name: string, grant: string): string {
    const id = `${grant}:${name}`
    const own = [...this.#parts.keys()].filter(other => other.startsWith(`${grant}:`))
    if (own.length < MAX_JOINS_PER_GRANT && !own.includes(id)) return id
    throw new RangemeshError(
      'UNAVAILABLE',
      `A limited invite may run ${MAX_JOINS_PER_GRANT} joins, groupings and sorts at once. Finish or cancel some, and try again.`
    )
  }

  find(id: string): QueryPart {
    const part = this.#parts.get(id)
    if (part === undefined) {
      throw new WorkerLost(
        this.init.id,
        'A worker no longer has its part of the query. Run it again.'
      )
    }
    return part
  }

  async end(part: QueryPart): Promise<void> {
    this.#parts.delete(part.id)
    await part.scratch.dispose()
  }
}
