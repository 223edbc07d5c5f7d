// Reading and editing the mesh's grants, through any one member. An edit is worked out from the
// grant as it is, and decided only if nobody has edited that since.
import type { CallOptions } from '../../api.js'
import { hasCode, RangemeshError } from '../../errors.js'
import { DISK_CALL_MS, EDITS_AT_ONCE, MAX_BACKOFF_MS } from '../../limits.js'
import { type EditChange, isOvertaken } from '../../model/layout/access-changes.js'
import { accessOf, type Grant } from '../../model/layout/access.js'
import { holdersOf, type Layout, nameOf } from '../../model/layout/layout.js'
import type { ReplyOf, RequestOf } from '../../model/protocol/messages.js'
import type { Admin } from './admin.js'
import type { Client } from './client.js'
import type { Retries } from './retries.js'

type Found = Extract<ReplyOf<'grants'>, { type: 'grants' }>

/**
 * The grant that a name is to stand for, or `null` for none; `undefined` once that is so. It is
 * asked until then, and may throw. `count` is the number of grants.
 */
export type Editor = (present: Grant | undefined, count: number) => Grant | null | undefined

interface Job {
  name: string
  editor: Editor
  retries: Retries
  /** Whether an edit has been asked for, and whether that takes the place of a grant. */
  isSent?: boolean
  replaces?: boolean
  resolve: (layout: Layout) => void
  reject: (error: unknown) => void
}

export class GrantBook {
  readonly #client: Client
  readonly #admin: Admin
  /** Edits that wait together are decided together, if they have the same timeout. */
  readonly #queues = new Map<number | undefined, Set<Job>>()

  constructor(client: Client, admin: Admin) {
    this.#client = client
    this.#admin = admin
  }

  /** In the order of their names. `used` is 0 unless asked for. */
  async all(options: CallOptions, withUse = false): Promise<Array<{ grant: Grant; used: number }>> {
    const { epoch } = (await this.#admin.survey(options)).layout
    const all: Array<{ grant: Grant; used: number }> = []
    for (let from: number | undefined = 0; from !== undefined;) {
      const { grants, used, next } = await this.#ask({ epoch, from, withUse }, options)
      for (const [i, grant] of grants.entries()) all.push({ grant, used: used?.[i] ?? 0 })
      from = next
    }
    return all.sort((a, b) => (a.grant.name < b.grant.name ? -1 : 1))
  }

  /** Resolves to a layout that has the edit, once no peer can go on under the grant before. */
  edit(name: string, editor: Editor, options: CallOptions): Promise<Layout> {
    const { router, life } = this.#client
    const { timeout } = options
    return new Promise((resolve, reject) => {
      const queue = this.#queues.get(timeout) ?? new Set()
      queue.add({ name, editor, retries: router.retries(options), resolve, reject })
      if (this.#queues.has(timeout)) return
      this.#queues.set(timeout, queue)
      life.spawn(this.#drain(queue, timeout))
    })
  }

  async #drain(queue: Set<Job>, timeout: number | undefined): Promise<void> {
    const { clock } = this.#client.environment
    for (let servedAt = -Infinity; queue.size > 0;) {
      const jobs = this.#nextOf(queue, servedAt)
      if (jobs.length === 0) continue
      try {
        await this.#editAll(jobs, { timeout })
        servedAt = clock.now()
      } catch (error) {
        for (const job of jobs) job.reject(job.isSent === true ? inDoubt(error) : error)
      }
    }
    this.#queues.delete(timeout)
  }

  #nextOf(queue: Set<Job>, servedAt: number): Job[] {
    const jobs = new Map<string, Job>()
    for (const job of queue) {
      if (jobs.size === EDITS_AT_ONCE || jobs.has(job.name)) break
      queue.delete(job)
      try {
        job.retries.noteProgress(servedAt)
        job.retries.leftMs(this.#client.life.stopped)
        jobs.set(job.name, job)
      } catch (error) {
        job.reject(error)
      }
    }
    return [...jobs.values()]
  }

  async #editAll(jobs: Job[], options: CallOptions): Promise<void> {
    const { router, life, environment } = this.#client
    const retries = router.retries(options)
    let { layout } = await this.#admin.survey(options)
    let known: number
    for (let left = jobs; ; retries.leftMs(life.stopped)) {
      const names = left.map(({ name }) => name)
      const found = await this.#ask({ epoch: layout.epoch, names }, options)
      known = found.epoch
      const edits = editsOf(left, found)
      left = left.filter(job => edits.some(({ name }) => name === job.name))
      if (left.length === 0) break
      const change = { type: 'editGrants' as const, edits, known, now: environment.clock.wall() }
      layout = await this.#admin.change(layout, options, current =>
        isOvertaken(accessOf(current), change) ? undefined : change
      )
      retries.obstacle = 'others keep changing invites'
    }
    for (const job of jobs) if (job.replaces !== true) job.resolve(layout)
    if (jobs.some(job => job.replaces)) await this.#untilKnown(known, options)
    for (const job of jobs) job.resolve(layout)
  }

  /**
   * The holders of a span serve guests among themselves if they cannot reach the voters. So one of
   * them has to know. Each member that answers a survey has caught up with it.
   */
  async #untilKnown(epoch: number, options: CallOptions): Promise<void> {
    const { router, life } = this.#client
    for (const retries = router.retries(options); ; await life.sleep(MAX_BACKOFF_MS)) {
      const { layout, loads } = await this.#admin.survey(options)
      const knows = (id: string): boolean => (loads.get(id)?.epoch ?? 0) >= epoch
      const unaware = layout.spans.find(it => it.copies.length > 0 && !holdersOf(it).some(knows))
      if (layout.epoch >= epoch && unaware === undefined) return
      if (retries.noteProgress(-Infinity) > 0) continue
      const names = (unaware ? holdersOf(unaware) : []).map(id => nameOf(layout, id)).join(', ')
      throw new RangemeshError(
        'OUTCOME_UNKNOWN',
        `The change is decided, but these peers have not heard of it: ${names}. If they are running and cut off together, the old rights hold for the keys that only they have, until they are reached.`
      )
    }
  }

  async #ask(fields: Omit<RequestOf<'grants'>, 'type'>, options: CallOptions): Promise<Found> {
    const { router, life, environment, self } = this.#client
    const retries = router.retries(options)
    const request = { type: 'grants' as const, ...fields }
    for (let to = self ?? this.#admin.lastAnswered; ; to = router.anyPeer()) {
      const leftMs = retries.leftMs(life.stopped)
      const timeoutMs = Math.min(leftMs, DISK_CALL_MS / 2)
      const reply = await environment.network.request(to ?? '', request, timeoutMs, leftMs)
      if (reply.type === 'grants') return reply
      retries.obstacle = 'no member that has the invites answers'
      await life.sleep(retries.nextPauseMs())
    }
  }
}

/** Rejects the jobs whose editors throw. */
function editsOf(jobs: Job[], { grants, count, epoch }: Found): EditChange['edits'] {
  const edits: EditChange['edits'] = []
  for (const job of jobs) {
    const { name } = job
    const present = grants.find(grant => grant.name === name)
    try {
      const grant = job.editor(present, count + edits.length)
      // Also if there is nothing left to do: it may be the second try of a call that failed.
      job.replaces ||= present !== undefined && (grant !== undefined || job.isSent !== true)
      if (grant === undefined) continue
      job.isSent = true
      edits.push({ name, grant: grant && { ...grant, revision: epoch } })
    } catch (error) {
      job.reject(error)
    }
  }
  return edits
}

/** `UNAVAILABLE` would promise that nothing was changed. */
function inDoubt(error: unknown): unknown {
  if (!hasCode(error, 'UNAVAILABLE')) return error
  const message =
    'The mesh stopped answering while an invite was changed. List them to see whether it was.'
  return new RangemeshError('OUTCOME_UNKNOWN', message, { cause: error })
}
