import type { Channel } from '../../../core/client/layer-host.js'
import { RangemeshError } from '../../../errors.js'
import { MAX_WORKER_JOINS, WORKER_MEMORY_BYTES } from '../limits.js'
import type { RequestOf } from '../wire/messages.js'
import type { Scope } from '../wire/scope.js'
import type { WorkerInit } from './init.js'
import { JoinPart } from './join-part.js'
import { type Memory, Scratch } from './scratch.js'
import { type Joins, Session } from './session.js'

/** What a worker holds now, and the most memory and the total disk that it has used. */
export interface Usage {
  sessions: number
  joins: number
  memoryBytes: number
  peakMemoryBytes: number
  spilledBytes: number
}

/** What the sessions of one peer share: its joins, and the memory that those may use. */
export class Worker implements Joins {
  readonly init: WorkerInit
  readonly #memory: Memory
  readonly #joins = new Map<string, JoinPart>()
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
      joins: this.#joins.size,
      memoryBytes: usedBytes,
      peakMemoryBytes: peakBytes,
      spilledBytes
    }
  }

  beginJoin(request: RequestOf<'stage'>, call: Scope['call']): JoinPart {
    if (this.#joins.size >= MAX_WORKER_JOINS) {
      throw new RangemeshError(
        'UNAVAILABLE',
        `${MAX_WORKER_JOINS} joins are running already. Finish or cancel some, and try again.`
      )
    }
    const part = new JoinPart(
      this.init,
      request,
      new Scratch(this.#memory, this.init.spillDir, call.signal),
      call
    )
    this.#joins.set(request.join, part)
    return part
  }

  findJoin(id: string): JoinPart {
    const part = this.#joins.get(id)
    if (part === undefined) {
      throw new RangemeshError(
        'UNAVAILABLE',
        'The join has ended here, because its caller was lost. Run it again.'
      )
    }
    return part
  }

  async endJoin(part: JoinPart): Promise<void> {
    this.#joins.delete(part.id)
    await part.dispose()
  }
}
