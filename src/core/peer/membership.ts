import type { CallOptions, Settings } from '../../api.js'
import { invalid, RangemeshError } from '../../errors.js'
import { CALL_MS, DEFAULT_TIMEOUT_MS, DISK_CALL_MS, TICK_MS } from '../../limits.js'
import { isWaitingForRoom } from '../../model/balance/readiness.js'
import {
  foundingLayout,
  type Layout,
  type Member,
  memberOf,
  sameIds
} from '../../model/layout/layout.js'
import { placed } from '../../model/layout/placement.js'
import { checkSettings, DEFAULT_SETTINGS } from '../../model/layout/settings.js'
import { answers, type Context, isActive } from './context.js'
import type { Identity } from './identity.js'
import { checkName, generateName } from './names.js'
import { survey } from './planning/survey.js'
import { save } from './records.js'

const RETRY_MS = 2 * TICK_MS
const WITNESSES = 3

// A copy and the directory that it was made from look alike, so neither message says which this is.
const REBUILD = 'or move this one aside and join the mesh anew, and the other peers rebuild it.'

function outOfDate(name: string): RangemeshError {
  const what = `${JSON.stringify(name)} has since been started from another copy of it`
  const advice = `Use the directory that ran last; ${REBUILD}`
  return new RangemeshError('CORRUPT', `This directory is out of date: ${what}. ${advice}`)
}

function runsElsewhere(name: string): RangemeshError {
  const what = `${JSON.stringify(name)} is already running from another copy of this directory`
  return new RangemeshError('LOCKED', `${what}. Keep to the one that is running; ${REBUILD}`)
}

/** How this peer becomes a member, comes back as one, and stops being one. */
export class Membership {
  readonly #context: Context
  readonly #identity: Identity
  #hasLeft = false

  constructor(context: Context, identity: Identity) {
    this.#context = context
    this.#identity = identity
  }

  get #self(): Member | undefined {
    const { view, id } = this.#context
    return view.epoch > 0 ? memberOf(view.layout, id) : undefined
  }

  get name(): string {
    return this.#self?.name ?? ''
  }

  /**
   * What a newer layout means for this peer: it is a `member`, not one `yet`, has `left`, or has to
   * stop.
   */
  standingIn(layout: Layout): 'member' | 'yet' | 'left' | RangemeshError {
    const { id, run, earlier } = this.#identity
    const member = memberOf(layout, id)
    if (layout.forgotten.includes(id)) {
      return new RangemeshError(
        'WRONG_MESH',
        'The mesh was told to forget this peer. Its data is left as it is; to join again, use an empty directory.'
      )
    }
    if (member === undefined) {
      this.#hasLeft = this.#context.view.epoch > 0
      return this.#hasLeft ? 'left' : 'yet'
    }
    return member.run === run || earlier.includes(member.run) ? 'member' : outOfDate(member.name)
  }

  #asMember(name: string | undefined): Member {
    const { id, peerId, run } = this.#identity
    if (name !== undefined) checkName(name)
    return {
      id,
      peerId,
      run,
      name: name ?? generateName(this.#context.random),
      addresses: this.#context.network.addresses(),
      health: 'up',
      stage: 'member'
    }
  }

  async found(name: string | undefined, settings: Partial<Settings>): Promise<void> {
    const founder = this.#asMember(name)
    const checked = { ...DEFAULT_SETTINGS, ...checkSettings(settings) }
    this.#context.view.adopt(foundingLayout(founder, checked))
    await save(this.#context.store)
  }

  async join(
    name: string | undefined,
    { signal, timeout = DEFAULT_TIMEOUT_MS }: CallOptions
  ): Promise<void> {
    const { view, network, clock, life, store } = this.#context
    const deadline = clock.now() + timeout
    for (let tries = 0, asMember = this.#asMember(name); view.epoch === 0; tries++) {
      signal?.throwIfAborted()
      if (clock.now() >= deadline || life.stopped) {
        throw new RangemeshError(
          'UNAVAILABLE',
          'The mesh did not take this peer in. Check that the peer that gave the invite, and most of the voters, are running and can be reached.'
        )
      }
      const seeds = network.seeds()
      const seed = seeds.length === 0 ? undefined : seeds[tries % seeds.length]
      const request = { type: 'join' as const, member: asMember }
      const timeoutMs = Math.min(DISK_CALL_MS, deadline - clock.now())
      const reply = seed === undefined ? undefined : await network.request(seed, request, timeoutMs)
      if (reply?.type === 'layout') view.adopt(reply.layout)
      else if (reply?.type !== 'refused') await life.sleep(tries < seeds.length ? 0 : RETRY_MS)
      else if (name === undefined) asMember = this.#asMember(undefined)
      else throw new RangemeshError(reply.code, reply.message)
    }
    await save(store)
    life.spawn(this.resume())
    // The second peer of a mesh is a member once it has its copy, however long that takes while the
    // first is there.
    while (!(await life.until(() => this.#self?.stage !== 'joining', DISK_CALL_MS))) {
      if (life.stopped || !(await this.#hasSuccessor())) return
      signal?.throwIfAborted()
      // One that is too small for the copy stays `joining`, and status says why.
      if (isWaitingForRoom(await survey(this.#context))) return
    }
  }

  /** Tells the mesh of this run. */
  async resume(): Promise<void> {
    const { agreement, network, life, random } = this.#context
    const { id, run, earlier } = this.#identity
    while (!isActive(this.#context) && !life.stopped) {
      await this.#refuseIfRunningElsewhere()
      if (life.stopped) return
      await agreement.submit({ type: 'resume', id, run, earlier, addresses: network.addresses() })
      await life.until(() => isActive(this.#context), RETRY_MS * (0.5 + random()))
    }
  }

  /**
   * If another member's call to this one is answered by an earlier run, that run is alive and this
   * is a copy.
   */
  async #refuseIfRunningElsewhere(): Promise<void> {
    const { view, network, life, id } = this.#context
    const { members } = view.layout
    const at = members.findIndex(member => member.id === id)
    const witnesses = [...members.slice(at + 1), ...members.slice(0, at)].slice(0, WITNESSES)
    await Promise.all(
      witnesses.map(async witness => {
        const reply = await network.request(witness.id, { type: 'witness' }, CALL_MS)
        if (reply.type !== 'witnessed' || reply.run === null) return
        if (this.#identity.earlier.includes(reply.run)) life.fail(runsElsewhere(this.name))
      })
    )
  }

  /** Has the layout show where this peer listens now. */
  async announceAddresses(): Promise<void> {
    const { agreement, network, id, run } = this.#context
    const addresses = network.addresses()
    if (!isActive(this.#context) || addresses.length === 0) return
    if (sameIds(addresses, this.#self?.addresses ?? [])) return
    await agreement.submit({ type: 'addresses', id, run, addresses })
  }

  /** Whether there is anyone to hand over to. */
  async #hasSuccessor(): Promise<boolean> {
    const { view, agreement, id } = this.#context
    const others = placed(view.layout).filter(member => member.id !== id)
    const calls = others.map(async other => {
      if (!(await answers(this.#context, other.id))) throw new Error('No answer')
    })
    const anyAnswers = await Promise.any(calls).then(
      () => true,
      () => false
    )
    return anyAnswers && agreement.votersAnswer()
  }

  /**
   * Resolves once the others hold everything and this peer is no member. `isStuck` gives up early.
   */
  async leave({ signal, timeout = Infinity }: CallOptions, isStuck?: () => boolean): Promise<void> {
    const { view, agreement, life, clock, id } = this.#context
    const deadline = clock.now() + timeout
    while (!this.#hasLeft) {
      signal?.throwIfAborted()
      if (life.stopped) {
        throw new RangemeshError(
          'CLOSED',
          'The peer was closed before it had left. It goes on leaving when it is started again.'
        )
      }
      if (!placed(view.layout).some(member => member.id !== id)) {
        throw invalid(
          'This is the last peer of the mesh, so nobody could take its data. Close it instead.'
        )
      }
      const isLate = clock.now() >= deadline
      const mayGiveUp = !isLate && isStuck !== undefined
      const isHopeless = mayGiveUp && (isStuck() || !(await this.#hasSuccessor()))
      // It may have left while it waited for those answers.
      if (isLate || (isHopeless && !this.#hasLeft)) {
        throw new RangemeshError(
          'UNAVAILABLE',
          'The peer has not finished leaving. It goes on trying while it runs; status() says what it waits for.'
        )
      }
      if (this.#self?.stage !== 'leaving' && !this.#hasLeft) {
        await agreement.submit({ type: 'leave', id })
      }
      await life.until(() => this.#hasLeft, RETRY_MS)
    }
  }
}
