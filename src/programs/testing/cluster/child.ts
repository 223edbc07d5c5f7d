import { type ChildProcess, fork } from 'node:child_process'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { invalid, messageOf, RangemeshError } from '../../../errors.js'
import type { Answer, Order, Report } from './orders.js'
import type { Reaper } from './reaper.js'
import { HAS_GROUPS, signalGroup } from './signal-group.js'
import { unpackThrown } from './thrown.js'

const CHILD = fileURLToPath(new URL('child-main.js', import.meta.url))
/** A daemon that the application has started may hold the child's output open for ever. */
const LAST_OUTPUT_MS = 1000

interface ChildHooks {
  name: () => string
  reaper: Reaper
  /** `at` is by `machineMs`, and by default now. */
  log: (line: string, at?: number) => void
}

/** One run of a peer or a client, in a process of its own. */
export class Child {
  /** Resolves to how it ended. */
  readonly exited: Promise<string>
  running = true
  readonly #name: () => string
  readonly #child: ChildProcess
  readonly #waiting = new Map<
    number,
    { resolve: (answer: Answer) => void; reject: (error: unknown) => void }
  >()
  #lastNumber = 0

  constructor({ name, reaper, log }: ChildHooks) {
    this.#name = name
    const child = (this.#child = fork(CHILD, {
      // The parent's own flags, such as --inspect or --eval, are not meant for the child.
      execArgv: [],
      detached: HAS_GROUPS,
      serialization: 'advanced',
      stdio: ['ignore', 'pipe', 'pipe', 'ipc']
    }))
    const { pid, stdout, stderr } = child
    // Why a process crashed should be seen, even by a test that prints no timeline.
    stderr?.on('data', (bytes: Buffer) => process.stderr.write(bytes))
    for (const output of [stdout, stderr]) if (output) createInterface(output).on('line', log)
    child.on('message', (report: Report) => {
      if (report.type === 'log') return log(report.line, report.at)
      const waiter = this.#waiting.get(report.number)
      this.#waiting.delete(report.number)
      if (report.type === 'answer') waiter?.resolve(report.answer)
      else waiter?.reject(unpackThrown(report.thrown))
    })
    if (pid !== undefined) {
      const unwatch = reaper.watch(pid)
      child.on('exit', () => {
        if (HAS_GROUPS) signalGroup(pid, 'SIGKILL')
        unwatch()
        const timer = setTimeout(
          () => [stdout, stderr].forEach(it => it?.destroy()),
          LAST_OUTPUT_MS
        )
        child.on('close', () => clearTimeout(timer))
      })
    }
    this.exited = new Promise<string>(resolve => {
      child.on('close', (code, signal) => {
        resolve(signal ?? `status ${code}`)
      })
      child.on('error', error => {
        if (pid === undefined) resolve(error.message)
      })
    }).then(cause => {
      this.running = false
      const message = `The process of ${name()} ended (${cause}). Restart it first.`
      for (const { reject } of this.#waiting.values()) reject(new RangemeshError('CLOSED', message))
      return cause
    })
  }

  get pid(): number | undefined {
    return this.#child.pid
  }

  order(order: Order): Promise<Answer> {
    return new Promise((resolve, reject) => {
      if (!this.running) {
        throw new RangemeshError('CLOSED', `${this.#name()} is not running. Restart it first.`)
      }
      try {
        // If the callback gets an error the process is ending, which rejects all that wait.
        this.#child.send({ number: ++this.#lastNumber, order }, () => {})
      } catch (error) {
        throw invalid(
          `An argument cannot go to another process: ${messageOf(error)} Pass plain data.`
        )
      }
      this.#waiting.set(this.#lastNumber, { resolve, reject })
    })
  }

  signal(signal: NodeJS.Signals): void {
    const { pid, exitCode, signalCode } = this.#child
    // Once it has been waited for, its pid may be another's.
    if (pid !== undefined && exitCode === null && signalCode === null) signalGroup(pid, signal)
  }
}
