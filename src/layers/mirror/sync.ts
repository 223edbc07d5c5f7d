// Keeps a local copy and the mesh in step. That is two jobs: to send the queue, and to follow the
// mesh. Of the mirrors that share a store, each job is done by one whose handle is online.
import {
  abortable,
  type Follower,
  onAbort,
  Signal,
  type SpaceHost
} from '../../core/client/layer-host.js'
import { closedError, type ErrorCode, hasCode } from '../../errors.js'
import { MAX_RETRY_MS } from '../../limits.js'
import type { Bytes } from '../../model/keys/bytes.js'
import { around, type Range } from '../../model/keys/range.js'
import type { MirrorState } from './api.js'
import { CLOSE_MS, RETRY_MS } from './limits.js'
import { type Counts, LocalCopy, type Queued } from './local-copy.js'
import { errorOf, type Failure, failureOf, type News } from './news.js'
import type { Storage } from './storage.js'
import type { Tabs } from './tabs.js'

type Host = Omit<SpaceHost<unknown, unknown>, 'codec'>

/** Where the copy is kept, and how to meet the others that use it. */
export interface Place {
  storage: Storage
  join: (hear: (news: News) => void) => Tabs<News>
}

export interface Listener {
  onState: (state: MirrorState) => void
  onChange: (key: Bytes, value: Bytes | null) => void
  onRefused: (key: Bytes, value: Bytes | null, error: Error) => void
  onError: (error: unknown) => void
}

/** The mesh has not applied the write, and would say the same again. */
const REFUSALS: ErrorCode[] = ['FORBIDDEN', 'FULL', 'QUOTA', 'TOO_LARGE', 'INVALID_ARGUMENT']
/** These say only that the mesh was out of reach, or busy. */
const PASSING: ErrorCode[] = ['UNAVAILABLE', 'OUTCOME_UNKNOWN', 'CONFLICT', 'CLOSED']

const isAmong = (codes: ErrorCode[], error: unknown): boolean =>
  codes.some(code => hasCode(error, code))

export class Sync {
  readonly copy: LocalCopy
  readonly #host: Host
  readonly #range: Range
  readonly #tabs: Tabs<News>
  readonly #listener: Listener
  readonly #changed: Signal
  readonly #closed = new AbortController()
  /** Aborts when the handle goes offline. Undefined while it is. */
  #online: AbortController | undefined
  #counts: Counts = { queued: 0, sent: 0, settled: 0 }
  #state: MirrorState = 'offline'
  /** What was last heard of whoever follows. */
  #following: { isLive: boolean; failure?: Failure } = { isLive: false }
  /** While this one does. */
  #follower: Follower | undefined
  /** The ids of its own requests to fetch that are unanswered. */
  readonly #fetching = new Set<string>()
  #sendFailure: { error: unknown } | undefined
  #jobs: Array<Promise<void>> = []

  constructor(host: Host, range: Range, place: Place, listener: Listener) {
    this.#host = host
    this.#range = range
    this.#listener = listener
    this.#changed = new Signal(host.clock)
    this.#tabs = place.join(news => this.#hear(news))
    this.copy = new LocalCopy(
      place.storage,
      range,
      work => this.#tabs.exclusive('store', work),
      stored => this.#tabs.tell({ type: 'stored', ...stored })
    )
  }

  get state(): MirrorState {
    return this.#state
  }

  get pending(): number {
    return this.#counts.queued - this.#counts.sent
  }

  async start(): Promise<void> {
    this.#count(await this.copy.counts())
    const { events } = this.#host.presence.keep()
    const onPresence = (): void => this.#update()
    for (const type of ['state', 'refusal']) {
      events.addEventListener(type, onPresence)
      onAbort(this.#closed.signal, () => events.removeEventListener(type, onPresence))
    }
    this.#update()
    this.#tabs.tell({ type: 'hello' })
    this.#jobs = [
      this.#keepDoing('send', online => this.#send(online)),
      this.#keepDoing('follow', online => this.#follow(online))
    ]
  }

  /** Resolves once the copy has all that the mesh had at the call, and the queue is empty. */
  async synced(signal: AbortSignal): Promise<void> {
    const id = String(this.#host.random())
    const isLevel = (): boolean => {
      this.#throwIfStuck()
      const isQueueEmpty = this.#counts.settled === this.#counts.queued
      return this.#state === 'live' && isQueueEmpty && !this.#fetching.has(id)
    }
    this.#fetching.add(id)
    try {
      this.#throwIfStuck()
      this.#tabs.tell({ type: 'fetch', id })
      await this.#until(isLevel, signal)
    } finally {
      this.#fetching.delete(id)
    }
  }

  /** While the mesh takes them, the queued writes are sent first. */
  async close(): Promise<void> {
    const { clock } = this.#host
    const isOver = (): boolean => this.pending === 0 || this.#online === undefined
    for (let sent = -1, deadline = 0; !isOver(); await this.#changed.wait(deadline - clock.now())) {
      if (this.#counts.sent > sent) [sent, deadline] = [this.#counts.sent, clock.now() + CLOSE_MS]
      if (clock.now() >= deadline) break
    }
    this.#closed.abort(closedError())
    this.#update()
    await Promise.all(this.#jobs)
    await this.#tabs.exclusive('store', () => Promise.resolve())
    this.#tabs.close()
  }

  #throwIfStuck(): void {
    const { life, presence } = this.#host
    if (this.#closed.signal.aborted || life.stopped) throw closedError()
    if (presence.refusal !== undefined) throw presence.refusal
    if (this.#following.failure !== undefined) throw errorOf(this.#following.failure)
    if (this.#sendFailure !== undefined && this.pending > 0) throw this.#sendFailure.error
  }

  async #until(condition: () => boolean, signal: AbortSignal): Promise<void> {
    const stopListening = onAbort(signal, () => this.#changed.fire())
    try {
      for (; !condition(); await this.#changed.wait(MAX_RETRY_MS)) signal.throwIfAborted()
    } finally {
      stopListening()
    }
  }

  #hear(news: News): void {
    if (news.type === 'stored') {
      this.#count(news)
      for (const { key, value } of news.changes) this.#listener.onChange(key, value)
    } else if (news.type === 'refused') {
      this.#listener.onRefused(news.key, news.value, errorOf(news.failure))
    } else if (news.type === 'following') {
      this.#following = news
      if (news.failure !== undefined) this.#listener.onError(errorOf(news.failure))
      // Whoever was asked before may have gone.
      if (news.isLive) for (const id of this.#fetching) this.#tabs.tell({ type: 'fetch', id })
    } else if (news.type === 'fetched') {
      this.#fetching.delete(news.id)
    } else if (this.#follower !== undefined) {
      if (news.type === 'hello') this.#tabs.tell({ type: 'following', ...this.#following })
      else this.#fetch(news.id, this.#follower)
    }
    this.#update()
  }

  #fetch(id: string, follower: Follower): void {
    const answer = (): void => {
      if (this.#follower === follower) this.#tabs.tell({ type: 'fetched', id })
    }
    // If it fails so does the following, and the next to follow is asked again.
    follower.passed(this.#range).then(answer, () => {})
  }

  /** News of different tabs may come in any order, but the counts only rise. */
  #count(counts: Counts): void {
    const latest = (name: keyof Counts): number => Math.max(this.#counts[name], counts[name])
    this.#counts = { queued: latest('queued'), sent: latest('sent'), settled: latest('settled') }
  }

  #update(): void {
    const isOnline = this.#host.presence.state === 'online' && !this.#closed.signal.aborted
    const ended = isOnline ? undefined : this.#online
    this.#online = isOnline ? (this.#online ?? new AbortController()) : undefined
    ended?.abort(closedError())
    this.#changed.fire()
    const { isLive, failure } = this.#following
    let state: MirrorState = 'offline'
    if (isOnline && failure === undefined) state = isLive ? 'live' : 'syncing'
    if (state === this.#state) return
    this.#state = state
    this.#listener.onState(state)
  }

  /** Does the job whenever the handle is online, and no other mirror of the store is doing it. */
  async #keepDoing(name: string, job: (online: AbortSignal) => Promise<void>): Promise<void> {
    const { signal: closed } = this.#closed
    const { clock, random, life } = this.#host
    const isEnded = (): boolean => closed.aborted || life.stopped
    for (let pauseMs = RETRY_MS.first; ; pauseMs = Math.min(2 * pauseMs, RETRY_MS.most)) {
      while (this.#online === undefined && !isEnded()) await this.#changed.wait(MAX_RETRY_MS)
      if (this.#online === undefined || isEnded()) return
      const { signal } = this.#online
      const startedAt = clock.now()
      // Each job has told of its failure.
      await this.#tabs.exclusive(name, () => job(signal), signal).catch(() => {})
      if (signal.aborted || clock.now() - startedAt > RETRY_MS.most) pauseMs = RETRY_MS.first
      const resumeAt = clock.now() + pauseMs * (0.5 + random())
      while (!signal.aborted && clock.now() < resumeAt) {
        await this.#changed.wait(resumeAt - clock.now())
      }
    }
  }

  async #send(online: AbortSignal): Promise<void> {
    try {
      for (;;) {
        // Another tab may have died before it told of its last step.
        this.#count(await this.copy.counts())
        this.#update()
        await this.#until(() => this.pending > 0, online)
        online.throwIfAborted()
        const { sent, queued } = await this.copy.counts()
        await this.#sendRun(distinctStart(await this.copy.queued(sent, queued)))
        this.#sendFailure = undefined
      }
    } catch (error) {
      if (isAmong(PASSING, error)) return
      this.#sendFailure = { error }
      this.#listener.onError(error)
      this.#changed.fire()
    }
  }

  /**
   * A run is applied whole or not at all, so the mesh never has a write without those before it. A
   * request outlasts a short outage under one ticket, and the lock is kept until it has ended.
   */
  async #sendRun(run: Queued[]): Promise<void> {
    const last = run.at(-1)
    if (last === undefined) return
    const { signal } = this.#closed
    try {
      await abortable(signal, () => this.#host.send(run, { signal, timeout: MAX_RETRY_MS }))
    } catch (error) {
      if (!isAmong(REFUSALS, error)) throw error
      if (run.length > 1) {
        await this.#sendRun(run.slice(0, run.length >> 1))
        return this.#sendRun(run.slice(run.length >> 1))
      }
      await this.copy.takeBack(last)
      const { key, value } = last
      return this.#tabs.tell({ type: 'refused', key, value, failure: failureOf(error) })
    }
    await this.copy.markSent(last.number)
  }

  async #follow(online: AbortSignal): Promise<void> {
    const ended = new AbortController()
    const stopListening = onAbort(online, () => ended.abort(online.reason))
    const end = (error: unknown): void => ended.abort(error)
    let settling: Promise<void> | undefined
    try {
      online.throwIfAborted()
      this.#tabs.tell({ type: 'following', isLive: false })
      let since = await this.copy.cursor()
      const manner = { since, ownPage: (range: Range) => this.copy.meshPage(range) }
      const start = (): Promise<Follower> => this.#host.follow(this.#range, manner, ended.signal)
      const follower = (this.#follower = await abortable(ended.signal, start))
      settling = this.#settle(follower, ended.signal).catch(end)
      for await (const step of follower.steps()) {
        const { cursor } = follower
        const changes = typeof step === 'string' ? [] : step
        if (changes.length > 0 || cursor !== since) await this.copy.receive(changes, cursor)
        since = cursor
        if (typeof step === 'string')
          this.#tabs.tell({ type: 'following', isLive: step === 'ready' })
      }
    } catch (error) {
      end(error)
    }
    stopListening()
    this.#follower = undefined
    await settling
    const error: unknown = ended.signal.reason
    const failure = isAmong(PASSING, error) ? undefined : failureOf(error)
    this.#tabs.tell({ type: 'following', isLive: false, failure })
  }

  /** Until the copy has had a write back, what it has from the mesh for that key is older. */
  async #settle(follower: Follower, signal: AbortSignal): Promise<void> {
    for (;;) {
      const { settled, sent } = await this.copy.counts()
      const run = await this.copy.queued(settled, sent)
      if (run.length > 0) await follower.passed(around(run.map(({ key }) => key)))
      signal.throwIfAborted()
      // Writes that were taken back have left gaps.
      if (settled < sent) await this.copy.settle(run, run.at(-1)?.number ?? sent)
      else await this.#until(() => this.#counts.sent > settled, signal)
    }
  }
}

/** Up to the first key that comes again, so that watches are told of every write. */
function distinctStart(run: Queued[]): Queued[] {
  const seen = new Set<Bytes>()
  const end = run.findIndex(({ key }) => seen.size === seen.add(key).size)
  return end < 0 ? run : run.slice(0, end)
}
