import { hasCode, invalid, RangemeshError } from '../../../errors.js'
import { Child } from './child.js'
import { checkDegradation, type Degradation, describeDegradation } from '../degradation.js'
import type { Answer, Role } from './orders.js'
import type { Reaper } from './reaper.js'

/** A process of a cluster, with a directory that outlasts it. */
export interface ClusterProcess {
  /** Its libp2p peer id. */
  readonly id: string
  readonly name: string
  readonly dir: string
  /** Undefined while it is not running. */
  readonly pid: number | undefined
  /** True while paused, too. */
  readonly running: boolean
  /** Runs `name(handle, ...args)`, an export of the cluster's `app`, in this process. */
  call: <Result = unknown>(name: string, ...args: unknown[]) => Promise<Result>
  /** SIGKILL. */
  kill: () => Promise<void>
  /** Closes it cleanly. A peer stays a member. */
  stop: () => Promise<void>
  /** SIGSTOP, which Windows lacks. */
  pause: () => Promise<void>
  resume: () => Promise<void>
  /** Slows its disk or its link, in place of any earlier slowing, until `{}` or a restart. */
  degrade: (degradation: Degradation) => Promise<void>
}

/** What a process needs of its cluster. */
export interface ClusterHooks {
  app: string | undefined
  reaper: Reaper
  /**
   * Told before a process starts, so that the cluster ends it. Throws if the cluster has stopped.
   */
  register: (process: ManagedProcess) => void
  invite: () => Promise<string>
  blockedFor: (process: ManagedProcess) => string[]
  opened: (invite: string | undefined) => Promise<void>
  left: (process: ManagedProcess) => Promise<void>
  /** Something that is done to a process, or befalls it. */
  note: (who: string, what: string) => void
  log: (who: string, line: string, at?: number) => void
}

/** Generous, since a test machine may start many processes on few cores. */
export const OPEN_TIMEOUT_MS = 60_000

export abstract class ManagedProcess implements ClusterProcess {
  abstract readonly hasDisk: boolean
  id = ''
  name: string
  readonly dir: string
  paused = false
  protected readonly hooks: ClusterHooks
  #child: Child | undefined
  #ready = false
  #isEndExpected = false

  constructor(hooks: ClusterHooks, dir: string, name: string) {
    this.hooks = hooks
    this.dir = dir
    this.name = name
  }

  get running(): boolean {
    return this.#child?.running === true
  }

  get pid(): number | undefined {
    return this.running ? this.#child?.pid : undefined
  }

  /** Whether it would answer an order now. */
  get responsive(): boolean {
    return this.running && this.#ready && !this.paused
  }

  /** Loading the code takes most of a start, so all of a cluster's peers do that at once. */
  spawn(): Child {
    const { register, reaper, log, note } = this.hooks
    register(this)
    if (this.#child?.running !== true) {
      this.paused = this.#ready = this.#isEndExpected = false
      this.#child = new Child({
        name: () => this.name,
        reaper,
        log: (line, at) => log(this.name, line, at)
      })
      void this.#child.exited.then(cause => {
        if (!this.#isEndExpected) note(this.name, `ended by itself (${cause})`)
      })
    }
    return this.#child
  }

  async call<Result>(name: string, ...args: unknown[]): Promise<Result> {
    if (typeof name !== 'string') {
      throw invalid("call() takes the name of one of the app's exports, such as call('send').")
    }
    return (await this.#current.order({ type: 'call', name, args })).result as Result
  }

  async kill(): Promise<void> {
    if (this.running) this.hooks.note(this.name, 'kill')
    await this.destroy()
  }

  /** A kill that is no fault of the test's. */
  async destroy(): Promise<void> {
    this.#isEndExpected = true
    this.#child?.signal('SIGKILL')
    await this.#child?.exited
  }

  async stop(): Promise<void> {
    if (this.running) await this.end('close')
  }

  pause(): Promise<void> {
    if (process.platform === 'win32') {
      return Promise.reject(invalid('Windows cannot pause a process. Use partition() instead.'))
    }
    this.paused = true
    this.#child?.signal('SIGSTOP')
    this.hooks.note(this.name, 'pause')
    return Promise.resolve()
  }

  async resume(): Promise<void> {
    if (!this.paused) return
    this.paused = false
    this.hooks.note(this.name, 'resume')
    this.#child?.signal('SIGCONT')
    await this.sync()
  }

  async degrade(degradation: Degradation): Promise<void> {
    checkDegradation(degradation, this)
    if (!this.responsive) throw invalid(`${this.name} is not running, so it cannot be slowed.`)
    this.hooks.note(this.name, describeDegradation(degradation))
    await this.#current.order({ type: 'degrade', degradation })
  }

  /** Tells it whom it is cut off from, if it can be told now. Resolves to a peer's invite. */
  async sync(): Promise<string | undefined> {
    if (!this.responsive) return undefined
    try {
      const blocked = this.hooks.blockedFor(this)
      return (await this.#current.order({ type: 'block', blocked })).invite
    } catch (error) {
      if (hasCode(error, 'CLOSED')) return undefined
      throw error
    }
  }

  protected async openAs(role: Role): Promise<void> {
    const { app, blockedFor, opened } = this.hooks
    let answer: Answer
    try {
      answer = await this.spawn().order({ type: 'open', app, blocked: blockedFor(this), ...role })
    } catch (error) {
      await this.destroy()
      throw error
    }
    this.id = answer.id
    this.name = answer.name ?? this.name
    this.#ready = true
    await opened(answer.invite)
  }

  protected async end(type: 'close' | 'leave'): Promise<void> {
    await this.resume()
    const child = this.#current
    this.hooks.note(this.name, type === 'close' ? 'stop' : type)
    this.#isEndExpected = true
    await child.order({ type })
    await child.exited
  }

  get #current(): Child {
    if (this.#child !== undefined) return this.#child
    throw new RangemeshError('CLOSED', `${this.name} has not started. Await its start first.`)
  }
}
