import { type ChildProcess, fork } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { RangemeshError } from '../../errors.js'
import type { Answer, Order, Report } from './orders.js'

const CHILD = fileURLToPath(new URL('child.js', import.meta.url))

/** A paused child cannot notice that its parent has gone. */
const alive = new Set<ChildProcess>()
function killAll(): void {
  for (const child of alive) child.kill('SIGKILL')
}

/** One run of a peer, in a process of its own. */
export class PeerProcess {
  readonly exited: Promise<void>
  readonly #child: ChildProcess
  readonly #waiting = new Map<
    number,
    { resolve: (answer: Answer) => void; reject: (error: Error) => void }
  >()
  #lastNumber = 0

  constructor(log: (line: string) => void) {
    // The parent's own flags, such as --inspect or --eval, are not meant for the child.
    const child = (this.#child = fork(CHILD, {
      execArgv: [],
      stdio: ['ignore', 'ignore', 'inherit', 'ipc']
    }))
    if (alive.size === 0) process.on('exit', killAll)
    alive.add(child)
    child.on('message', (report: Report) => {
      if (report.type === 'log') return log(report.line)
      const waiter = this.#waiting.get(report.number)
      this.#waiting.delete(report.number)
      if (report.type === 'answer') waiter?.resolve(report.answer)
      else if (report.code === undefined) waiter?.reject(new Error(report.message))
      else waiter?.reject(new RangemeshError(report.code, report.message))
    })
    this.exited = new Promise<string>(resolve => {
      child.on('close', (code, signal) => {
        resolve(signal ?? `status ${code}`)
      })
      child.on('error', error => {
        if (child.pid === undefined) resolve(error.message)
      })
    }).then(cause => {
      alive.delete(child)
      if (alive.size === 0) process.off('exit', killAll)
      for (const { reject } of this.#waiting.values()) {
        reject(
          new RangemeshError('CLOSED', `The peer's process ended (${cause}). Restart it first.`)
        )
      }
    })
  }

  get pid(): number | undefined {
    return this.#child.pid
  }

  get running(): boolean {
    return alive.has(this.#child)
  }

  order(order: Order): Promise<Answer> {
    if (!this.running) {
      return Promise.reject(
        new RangemeshError('CLOSED', 'This peer is not running. Restart it first.')
      )
    }
    return new Promise((resolve, reject) => {
      this.#waiting.set(++this.#lastNumber, { resolve, reject })
      // If this fails the process is ending, which rejects all that wait.
      this.#child.send({ number: this.#lastNumber, order }, () => {})
    })
  }

  signal(signal: NodeJS.Signals): void {
    this.#child.kill(signal)
  }
}
