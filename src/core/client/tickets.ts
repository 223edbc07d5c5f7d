import type { Ticket } from '../../model/protocol/batch.js'

/** Numbers a client's write requests, so that holders can tell a retry from a new one. */
export class Tickets {
  readonly #session: string
  /** The numbers of the requests that have not ended, in rising order. The first is the floor. */
  readonly #open = new Set<number>()
  #count = 0

  constructor(session: string) {
    this.#session = session
  }

  get openCount(): number {
    return this.#open.size
  }

  /** The ticket of a request that is still open, with the floor as it is now. */
  refreshed(ticket: Ticket): Ticket {
    const [floor] = this.#open
    return floor === ticket.floor ? ticket : { ...ticket, floor }
  }

  /** Runs one request, all of whose attempts carry the same number. */
  async use<T>(run: (ticket: Ticket) => Promise<T>): Promise<T> {
    const n = ++this.#count
    this.#open.add(n)
    const [floor] = this.#open
    try {
      return await run({ session: this.#session, n, floor })
    } finally {
      this.#open.delete(n)
    }
  }
}
