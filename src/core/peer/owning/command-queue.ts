import { BULK_BYTES, BULK_KEYS, SLOW_ANSWER_MS } from '../../../limits.js'
import type { Account } from '../../runtime/account.js'
import type { Call, Command } from './command.js'

export interface Waiting extends Call {
  command: Command<unknown>
  /** Whether it has let a batch of small commands go first. It does that once. */
  hasYielded: boolean
  /** What `apply` returned. It is held back until every holder has the batch. */
  reply?: unknown
  resolve: (reply: unknown) => void
  reject: (error: unknown) => void
}

export function isBulk({ command }: Waiting): boolean {
  return command.bytes > BULK_BYTES || (command.keys ?? 0) > BULK_KEYS
}

function compare(a: Waiting, b: Waiting): number {
  const [first, second] = [a.command.before, b.command.before]
  return (
    Number(second === 'anyone') - Number(first === 'anyone') ||
    a.account.rank - b.account.rank ||
    Number(second === 'own') - Number(first === 'own')
  )
}

/** The commands of a span that no batch has taken. Nothing of them has been applied. */
export class CommandQueue {
  #all: Waiting[] = []
  /** Whose command came last, and when; and when that of another caller last did. */
  #latest = { id: '', at: -Infinity }
  #otherAt = -Infinity

  get isEmpty(): boolean {
    return this.#all.length === 0
  }

  add(waiting: Waiting): void {
    this.#all.push(waiting)
  }

  noteCaller({ id }: Account, now: number): void {
    if (id !== this.#latest.id) this.#otherAt = this.#latest.at
    this.#latest = { id, at: now }
  }

  /** Whether the span has lately had several callers. One of them may come back at any moment. */
  isShared(now: number): boolean {
    return now - this.#otherAt < SLOW_ANSWER_MS
  }

  /** Callers take turns by the work that they have had. Each one's commands keep their order. */
  inOrder(): readonly Waiting[] {
    return this.#all.sort(compare)
  }

  /** The command whose page the next batch is to start with, if it is the turn of any. */
  nextPreviewer(): Waiting | undefined {
    if (this.#all.every(({ command }) => command.preview === undefined)) return undefined
    const inOrder = this.inOrder()
    const previewer = inOrder.find(({ command }) => command.preview !== undefined)
    if (previewer === undefined || previewer === inOrder[0] || previewer.hasYielded)
      return previewer
    previewer.hasYielded = true
    return undefined
  }

  take(isTaken: (waiting: Waiting) => boolean): Waiting[] {
    const taken = this.#all.filter(isTaken)
    if (taken.length > 0) this.remove(taken)
    return taken
  }

  remove(some: readonly Waiting[]): void {
    const gone = new Set(some)
    this.#all = this.#all.filter(waiting => !gone.has(waiting))
  }
}
