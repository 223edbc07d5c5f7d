import { spawnSync } from 'node:child_process'
import { setTimeout as sleep } from 'node:timers/promises'
import { processTable, type Running } from './process-table.js'

/** How long a job that is asked to end may take, unless its lock has less time left. */
export const GRACE_MS = 3000
export const POLL_MS = 50

/**
 * A command and all that it has started. A process group would not do: any child can leave it, and
 * a command that needs the terminal cannot be given one.
 */
export class Job {
  /** The name of a variable in the command's environment, which its children inherit. */
  readonly mark: string
  /** The command's, once it runs. */
  pid: number | undefined
  /** Those found last. They still belong to it when their parents have ended. */
  #members = new Set<number>()

  constructor(mark: string) {
    this.mark = mark
  }

  #find(): Set<number> {
    const table = processTable()
    const isMember = ({ pid, leader, environment }: Running): boolean =>
      this.#members.has(pid) ||
      pid === this.pid ||
      leader === this.pid ||
      environment.includes(`${this.mark}=`)
    const found = new Set(table.filter(isMember).map(({ pid }) => pid))
    // The loop also reaches those that it adds.
    for (const member of found) {
      for (const { pid, parent } of table) if (parent === member) found.add(pid)
    }
    return (this.#members = found)
  }

  /** Returns how many processes it has. Signal 0 only counts them. */
  signal(signal: NodeJS.Signals | 0): number {
    if (process.platform === 'win32') {
      // It has no signals, and shows no other process's environment.
      if (this.pid !== undefined) spawnSync('taskkill', ['/T', '/F', '/PID', String(this.pid)])
      return 0
    }
    // One that forks and ends while the table is read hides its child from that reading.
    if (this.#find().size === 0) this.#find()
    for (const pid of this.#members) {
      try {
        process.kill(pid, signal)
      } catch {
        // It has ended. Or it is another user's, and can only be waited for.
      }
    }
    return this.#members.size
  }

  /**
   * Asks all to end, and kills them once the grace is over or `isOverdue`. Resolves when they are
   * gone, to how many there were.
   */
  async end(isOverdue: () => boolean): Promise<number> {
    const killAt = performance.now() + GRACE_MS
    const signalOr = (gentle: 'SIGTERM' | 0): number =>
      this.signal(isOverdue() || performance.now() >= killAt ? 'SIGKILL' : gentle)
    const count = signalOr('SIGTERM')
    for (let left = count; left > 0; left = signalOr(0)) await sleep(POLL_MS)
    return count
  }
}
