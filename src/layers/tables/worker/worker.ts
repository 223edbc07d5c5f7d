import type { Channel } from '../../../core/client/layer-host.js'
import { RangemeshError } from '../../../errors.js'
import { WorkerLost } from '../wire/link.js'
import { unexpected } from '../wire/messages.js'
import type { WorkerInit } from './init.js'
import type { QueryPart } from './query-part.js'
import { Stocks } from './scratch.js'
import { type Queries, Session } from './session.js'

/** What a worker holds now, and all that it has ever spilled. */
export interface Usage {
  sessions: number
  queries: number
  memoryBytes: number
  scratchBytes: number
  spilledBytes: number
}

/** What the sessions of one peer share: its queries, and the memory and disk that those may use. */
export class Worker implements Queries {
  readonly init: WorkerInit
  readonly stocks: Stocks
  readonly #parts = new Map<string, QueryPart>()
  readonly #sessions = new Set<Promise<void>>()
  readonly #life = new AbortController()

  constructor(init: WorkerInit) {
    this.init = init
    this.stocks = new Stocks(init)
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
    const { rows, disk } = this.stocks
    return {
      sessions: this.#sessions.size,
      queries: this.#parts.size,
      memoryBytes: rows.total,
      scratchBytes: disk.usedBytes,
      spilledBytes: disk.spilledBytes
    }
  }

  add(part: QueryPart): void {
    if (this.#parts.has(part.id)) throw unexpected('two queries of one name')
    this.#parts.set(part.id, part)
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

  remove(part: QueryPart): void {
    this.#parts.delete(part.id)
  }
}
