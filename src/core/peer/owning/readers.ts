import type { Scheduler } from '../../runtime/scheduler.js'
import { AGAIN, type Call } from './command.js'

/** Without a `call`, it is the peer's own. */
interface Reader {
  call: Call | undefined
  read: () => void
  sendBack: () => void
}

/**
 * The reads that wait for a moment when no batch is in flight: then the store shows just what every
 * holder has.
 */
export class Readers {
  readonly #scheduler: Scheduler
  readonly #isQuiet: () => boolean
  #waiting: Reader[] = []

  constructor(scheduler: Scheduler, isQuiet: () => boolean) {
    this.#scheduler = scheduler
    this.#isQuiet = isQuiet
  }

  add<T>(run: () => T | Promise<T>, call?: Call): Promise<T | typeof AGAIN> {
    return new Promise((resolve, reject) => {
      const read = (): void => {
        try {
          resolve(run())
        } catch (error) {
          reject(error)
        }
      }
      this.#readOrWait({ call, read, sendBack: () => resolve(AGAIN) })
    })
  }

  /** As many as a turn has room for read before the next batch starts. The rest queue up again. */
  letRead(): void {
    const rankOf = ({ call }: Reader): number => call?.account.rank ?? 0
    let hasRoom = true
    for (const reader of this.#waiting.splice(0).sort((a, b) => rankOf(a) - rankOf(b))) {
      const { call, read } = reader
      if (call === undefined) read()
      else if (hasRoom) call.account.timed(read)
      else void call.account.run(() => this.#readOrWait(reader))
      if (call !== undefined) hasRoom = this.#scheduler.hasRoom
    }
  }

  turnAway(now: number): void {
    const isLate = ({ call }: Reader): boolean => call !== undefined && call.deadline <= now
    for (const reader of this.#waiting.filter(isLate)) reader.sendBack()
    this.#waiting = this.#waiting.filter(reader => !isLate(reader))
  }

  #readOrWait(reader: Reader): void {
    if (this.#isQuiet()) reader.read()
    else this.#waiting.push(reader)
  }
}
