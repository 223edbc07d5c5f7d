import type { CallOptions, Settings, Status } from '../../api.js'
import { assert, hasCode, invalid, RangemeshError } from '../../errors.js'
import {
  DISK_CALL_MS,
  MAX_BACKOFF_MS,
  QUICK_RETRY_MS,
  RETRY_MS,
  SLOW_RETRY_MS,
  SMALL_MESH
} from '../../limits.js'
import type { Survey } from '../../model/balance/survey.js'
import type { LayoutChange } from '../../model/layout/changes.js'
import { isSmall } from '../../model/layout/concerned.js'
import {
  type Former,
  formerOf,
  isUp,
  type Layout,
  type Member,
  memberOf,
  spansWithin
} from '../../model/layout/layout.js'
import { LOCK_KEYS, lockFloorOf, tokenAt } from '../../model/layout/lock-floor.js'
import { lossIfForgotten } from '../../model/layout/losses.js'
import { placed } from '../../model/layout/placement.js'
import { checkSettings, hasSettings } from '../../model/layout/settings.js'
import { hasMajority, plannersOf } from '../../model/layout/voters.js'
import { errorOf } from '../../model/protocol/exchange.js'
import type { RequestOf } from '../../model/protocol/messages.js'
import type { Client } from './client.js'
import type { Retries } from './retries.js'

/** Each status asks every member, so a large mesh is asked less often. */
const LARGE_SETTLE_POLL = { msPerMember: 50, mostMs: 5000 }

export interface Surveyed extends Survey {
  status?: Status
}

/** A member that is not running. One that has been dropped has no `run`. */
interface Absent {
  layout: Layout
  id: string
  run: string | undefined
}

function named(layout: Layout, name: string): Member {
  const member =
    layout.members.find(member => member.name === name) ??
    layout.members.find(member => member.peerId === name)
  if (member === undefined) {
    throw invalid(
      `The mesh has no peer called ${JSON.stringify(name)}. Its peers are ${layout.members.map(member => member.name).join(', ')}.`
    )
  }
  return member
}

/** The member of that name that was dropped last, unless the name is a present member's. */
function droppedAs(layout: Layout, name: string): Former | undefined {
  if (layout.members.some(member => member.name === name)) return undefined
  return layout.former.findLast(former => former.name === name && former.how === 'dropped')
}

/** Looks at the mesh as a whole and changes it, through any one member. */
export class Admin {
  readonly #client: Client
  /** The member to ask next. Undefined after a failure, so that one is chosen anew. */
  #lastAnswered: string | undefined
  /** Those that have let it down since the last survey that most voters answered. */
  readonly #failed = new Set<string>()

  constructor(client: Client) {
    this.#client = client
    this.#lastAnswered = client.self
  }

  get lastAnswered(): string | undefined {
    return this.#lastAnswered
  }

  /** Whoever is asked for a status connects to every member, so a large mesh leaves it to a few. */
  #nextMember(): string | undefined {
    const { router } = this.#client
    const { layout } = router
    if (layout === undefined || isSmall(layout)) return router.anyPeer()
    return layout.voters.find(id => isUp(layout, id) && !this.#failed.has(id)) ?? router.anyPeer()
  }

  #turnToAnother(): void {
    if (this.#lastAnswered !== undefined) this.#failed.add(this.#lastAnswered)
    this.#lastAnswered = undefined
  }

  /** One attempt, with the member that answered last or else the next. */
  async #ask(
    request: RequestOf<'survey' | 'request'>,
    retries: Retries
  ): Promise<Surveyed | undefined> {
    const { router, life, self, environment } = this.#client
    const { network } = environment
    const leftMs = retries.leftMs(life.stopped)
    const to = (this.#lastAnswered ??= self ?? this.#nextMember())
    const timeoutMs = Math.min(leftMs, DISK_CALL_MS / 2)
    const reply = to === undefined ? undefined : await network.request(to, request, timeoutMs)
    if (reply?.type === 'denied') throw errorOf(reply)
    if (reply?.type === 'survey' || reply?.type === 'layout') {
      router.learn(reply.layout)
      return reply.type === 'survey'
        ? { layout: reply.layout, loads: new Map(reply.loads), status: reply.status }
        : { layout: reply.layout, loads: new Map() }
    }
    this.#turnToAnother()
    await life.sleep(retries.nextPauseMs())
    return undefined
  }

  async #survey(retries: Retries, asks?: 'status'): Promise<Surveyed> {
    for (;;) {
      const survey = await this.#ask({ type: 'survey', ...(asks && { asks }) }, retries)
      if (survey === undefined) continue
      // A member that is cut off from the voters has only old news; another may know better.
      const isCurrent = hasMajority(survey.layout.voters, survey.loads)
      const mayAskAnother = this.#client.self === undefined
      if (isCurrent) this.#failed.clear()
      if (isCurrent || !mayAskAnother || retries.timeouts++ >= 2) return survey
      this.#turnToAnother()
    }
  }

  survey(options: CallOptions): Promise<Surveyed> {
    return this.#survey(this.#client.router.retries(options))
  }

  async #status(retries: Retries): Promise<Required<Surveyed>> {
    const { status, ...survey } = await this.#survey(retries, 'status')
    assert(status !== undefined, 'a survey that asks for the status has it')
    return { ...survey, status }
  }

  status(options: CallOptions): Promise<Required<Surveyed>> {
    return this.#status(this.#client.router.retries(options))
  }

  async settled({ signal, timeout = Infinity }: CallOptions): Promise<Status> {
    const retries = this.#client.router.retries({ signal, timeout })
    for (let waitMs = QUICK_RETRY_MS; ; waitMs = Math.min(RETRY_MS, waitMs * 1.2)) {
      const { layout, status } = await this.#status(retries)
      if (status.settled) return status
      retries.obstacle = `the mesh has not settled (${status.reasons.join('; ')})`
      const { msPerMember, mostMs } = LARGE_SETTLE_POLL
      const extraMs = msPerMember * Math.max(0, placed(layout).length - SMALL_MESH)
      await this.#pause(Math.min(waitMs + extraMs, mostMs), retries)
      if (!isSmall(layout)) await this.#untilStill(layout, retries)
    }
  }

  /** A status has every member catch up on the layout, which would slow the moves under way. */
  async #untilStill(seen: Layout, retries: Retries): Promise<void> {
    const { router } = this.#client
    for (let before = seen; ; await this.#pause(SLOW_RETRY_MS, retries)) {
      await router.catchUp(plannersOf(before)[0], DISK_CALL_MS / 2)
      const latest = router.layout ?? before
      if (latest.epoch === before.epoch) return
      before = latest
    }
  }

  /** Throws soon after the call has been aborted, or its time is up. */
  async #pause(ms: number, retries: Retries): Promise<void> {
    const { life } = this.#client
    for (let leftMs = ms; leftMs > 0; leftMs -= RETRY_MS) {
      await life.sleep(Math.min(leftMs, RETRY_MS))
      retries.leftMs(life.stopped)
    }
  }

  /** Has `next(layout)` decided, until there is nothing left to change in the one that it gives. */
  async change(
    layout: Layout,
    options: CallOptions,
    next: (layout: Layout) => LayoutChange | undefined
  ): Promise<Layout> {
    const { router, life } = this.#client
    const retries = router.retries(options)
    try {
      let current = layout
      for (let change = next(current); change !== undefined; change = next(current)) {
        const answer = await this.#ask({ type: 'request', epoch: current.epoch, change }, retries)
        if (answer?.layout.epoch === current.epoch) await life.sleep(MAX_BACKOFF_MS)
        current = answer?.layout ?? current
      }
      return current
    } catch (error) {
      if (!hasCode(error, 'UNAVAILABLE')) throw error
      throw new RangemeshError(
        'OUTCOME_UNKNOWN',
        'The voters did not decide the change in time; they may yet. Check with status that most of them are up.',
        { cause: error }
      )
    }
  }

  /** The peers would refuse too, but only once there was something to change. */
  #refuseGuest(): void {
    const { rights } = this.#client.router
    if (rights !== undefined) throw rights.limited()
  }

  async configure(settings: Partial<Settings>, options: CallOptions): Promise<void> {
    const wanted = checkSettings(settings)
    this.#refuseGuest()
    await this.change((await this.survey(options)).layout, options, ({ settings: before }) =>
      hasSettings(before, wanted)
        ? undefined
        : { type: 'configure', before, settings: { ...before, ...wanted } }
    )
  }

  /** Resolves to a token by the clock, once every lock is given with a higher one. */
  async raiseTokens(options: CallOptions): Promise<number> {
    this.#refuseGuest()
    const token = tokenAt(this.#client.environment.clock.wall())
    const { epoch } = await this.change((await this.survey(options)).layout, options, layout =>
      lockFloorOf(layout).token < token ? { type: 'raiseTokens', token } : undefined
    )
    // Callers hear of it from the owner of their lock, and a survey brings that the layout.
    for (const retries = this.#client.router.retries(options); ;) {
      const { layout, loads } = await this.#survey(retries)
      const knows = (id: string): boolean => (loads.get(id)?.epoch ?? 0) >= epoch
      const owners = spansWithin(layout, LOCK_KEYS).map(span => span.owner)
      if (layout.epoch >= epoch && owners.every(knows)) return token
      retries.obstacle = 'a peer that has locks does not answer'
      await this.#pause(QUICK_RETRY_MS, retries)
    }
  }

  async leave(name: string, { signal, timeout }: CallOptions): Promise<void> {
    this.#refuseGuest()
    const survey = await this.survey({ signal, timeout })
    const { id } = named(survey.layout, name)
    if (!survey.loads.has(id)) {
      throw invalid(
        `${name} is down, so it cannot hand over. Start it again, or forget it if it is gone for good.`
      )
    }
    const next = (layout: Layout): LayoutChange | undefined => {
      const member = memberOf(layout, id)
      if (member === undefined || member.stage === 'leaving') return undefined
      if (member.health === 'forgotten') throw invalid(`${name} was forgotten before it had left.`)
      if (placed(layout).some(other => other !== member)) return { type: 'leave', id }
      throw invalid(`${name} is the last peer of the mesh, so nobody could take its data.`)
    }
    const retries = this.#client.router.retries({ signal, timeout: timeout ?? Infinity })
    // The leave is called off if the last peer that could take the data is given up meanwhile.
    for (let { layout } = survey; memberOf(layout, id) !== undefined;) {
      await this.change(layout, { signal, timeout }, next)
      await this.#client.life.sleep(RETRY_MS)
      layout = (await this.#survey(retries)).layout
    }
  }

  async #absent(name: string, options: CallOptions): Promise<Absent> {
    this.#refuseGuest()
    const { layout, loads } = await this.survey(options)
    const { id } = droppedAs(layout, name) ?? named(layout, name)
    if (loads.has(id)) {
      throw invalid(`${name} is running. Let it leave instead, so that it hands its data over.`)
    }
    if (!hasMajority(layout.voters, loads)) {
      throw new RangemeshError(
        'UNAVAILABLE',
        'Most voters are down, so nothing can be decided. Start them; or, if they are gone for good, use recover.'
      )
    }
    return { layout, id, run: memberOf(layout, id)?.run }
  }

  async lossIfForgotten(name: string, options: CallOptions): Promise<string[]> {
    const { layout, id } = await this.#absent(name, options)
    return lossIfForgotten(layout, [id])
  }

  async forget(name: string, options: CallOptions): Promise<void> {
    const { layout, id, run } = await this.#absent(name, options)
    await this.change(layout, options, current => {
      const member = memberOf(current, id)
      if (current.forgotten.includes(id)) return undefined
      if (member === undefined) {
        return formerOf(current, id)?.how === 'dropped' ? { type: 'forget', id } : undefined
      }
      if (member.run !== run) {
        throw invalid(`${name} has been started again, so it was not forgotten.`)
      }
      return member.health === 'up'
        ? { type: 'health', id, run, health: 'down' }
        : { type: 'forget', id, since: this.#client.environment.clock.wall() }
    })
  }
}
