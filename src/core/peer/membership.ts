import type { CallOptions, Settings } from '../../api.js'
import { invalid, RangemeshError } from '../../errors.js'
import {
  CALL_MS,
  DEFAULT_TIMEOUT_MS,
  DISK_CALL_MS,
  MAX_PEER_NAME_CHARS,
  RETRY_MS,
  ROLL_CALL_MS,
  SLOW_RETRY_MS
} from '../../limits.js'
import { isWaitingForRoom } from '../../model/balance/readiness.js'
import { diffSince } from '../../model/layout/diff.js'
import {
  formerOf,
  foundingLayout,
  isUp,
  type Layout,
  type Member,
  memberOf,
  nameOf,
  sameIds
} from '../../model/layout/layout.js'
import { asideName } from '../../model/layout/member-changes.js'
import { isPlaced, placed } from '../../model/layout/placement.js'
import { checkSettings, DEFAULT_SETTINGS } from '../../model/layout/settings.js'
import { type Traits, withTraits } from '../../model/layout/traits.js'
import { plannersOf } from '../../model/layout/voters.js'
import { VERSION } from '../../version.js'
import { answering, answers, type Needs, isActive } from './context.js'
import type { Identity } from './identity.js'
import { checkName, generateName } from './names.js'
import { survey } from './status/survey.js'
import { save } from './records.js'

type Context = Needs<
  | 'agreement'
  | 'clock'
  | 'id'
  | 'life'
  | 'log'
  | 'network'
  | 'random'
  | 'reached'
  | 'run'
  | 'store'
  | 'view'
>

const WITNESSES = 3
/** A stopping voter looks among so many members for someone to take its vote. */
const CANDIDATES = 8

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

/** The other members, starting with the next: first those that are up, then the rest. */
function othersFrom(layout: Layout, id: string): string[] {
  const ids = layout.members.map(member => member.id)
  const at = ids.indexOf(id)
  const others = [...ids.slice(at + 1), ...ids.slice(0, Math.max(0, at))]
  return [...others.filter(it => isUp(layout, it)), ...others.filter(it => !isUp(layout, it))]
}

/** How this peer becomes a member, comes back as one, and stops being one. */
export class Membership {
  readonly #context: Context
  readonly #identity: Identity
  readonly #traits: Traits
  #hasLeft = false
  #isResuming = false

  constructor(context: Context, identity: Identity, traits: Traits) {
    this.#context = context
    this.#identity = identity
    this.#traits = withTraits({}, traits)
  }

  get #self(): Member | undefined {
    const { view, id } = this.#context
    return view.epoch > 0 ? memberOf(view.layout, id) : undefined
  }

  get name(): string {
    const { view, id } = this.#context
    return (this.#self ?? (view.epoch > 0 ? formerOf(view.layout, id) : undefined))?.name ?? ''
  }

  /**
   * What a newer layout means for this peer: it is a `member`, not one `yet`, has `left`, was
   * `dropped`, or has to stop.
   */
  standingIn(layout: Layout): 'member' | 'yet' | 'left' | 'dropped' | RangemeshError {
    const { id, run, earlier } = this.#identity
    const member = memberOf(layout, id)
    if (layout.forgotten.includes(id)) {
      return new RangemeshError(
        'WRONG_MESH',
        'The mesh was told to forget this peer. Its data is left as it is; to join again, use an empty directory.'
      )
    }
    if (member === undefined) {
      const how = formerOf(layout, id)?.how
      if (how === undefined && this.#context.view.epoch === 0) return 'yet'
      this.#hasLeft = how === undefined ? this.#self?.stage === 'leaving' : how === 'left'
      return this.#hasLeft ? 'left' : 'dropped'
    }
    return member.run === run || earlier.includes(member.run) ? 'member' : outOfDate(member.name)
  }

  #asMember(name: string | undefined, refusals = 0): Member {
    const { id, peerId, run } = this.#identity
    if (name !== undefined) checkName(name)
    return {
      ...this.#traits,
      id,
      peerId,
      run,
      version: VERSION,
      name: name ?? generateName(this.#context.random, refusals),
      addresses: this.#context.network.addresses(),
      health: 'up',
      stage: 'member',
      since: this.#context.clock.wall()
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
    for (let tries = 0, refusals = 0, member = this.#asMember(name); view.epoch === 0; tries++) {
      signal?.throwIfAborted()
      if (clock.now() >= deadline || life.stopped) {
        throw new RangemeshError(
          'UNAVAILABLE',
          'The mesh did not take this peer in. Check that the peer that gave the invite, and most of the voters, are running and can be reached.'
        )
      }
      const seeds = network.seeds()
      const seed = seeds.length === 0 ? undefined : seeds[tries % seeds.length]
      const request = { type: 'join' as const, member, known: 0, chosen: name !== undefined }
      const timeoutMs = Math.min(DISK_CALL_MS, deadline - clock.now())
      const reply = seed === undefined ? undefined : await network.request(seed, request, timeoutMs)
      if (reply?.type === 'news') view.apply(reply.diff)
      else if (reply?.type !== 'refused') await life.sleep(tries < seeds.length ? 0 : RETRY_MS)
      else if (name === undefined) member = this.#asMember(undefined, ++refusals)
      else throw new RangemeshError(reply.code, reply.message)
    }
    await save(store)
    life.spawn(this.resume())
    // The second peer of a mesh is a member once it has its copy, however long that takes while the
    // first is there.
    while (!(await life.until(() => this.#self?.stage !== 'joining', DISK_CALL_MS))) {
      if (life.stopped || !(await this.#hasSuccessor())) return
      signal?.throwIfAborted()
      // It stays `joining` if it is too small or the first cannot read, and status says why.
      const found = await survey(this.#context)
      if (isWaitingForRoom(found) || [...found.loads.values()].some(it => it.unreadable)) return
    }
  }

  /** Tells the mesh of this run, or joins again if the mesh has dropped this member. */
  async resume(): Promise<void> {
    const { life, random, clock } = this.#context
    if (this.#isResuming) return
    this.#isResuming = true
    // After that it says for whom it waits, and tries less often.
    const patientUntil = clock.now() + DISK_CALL_MS
    for (let hasSaid = false; !isActive(this.#context) && !life.stopped;) {
      await (this.#self === undefined ? this.#rejoin() : this.#announceRun())
      const isLate = clock.now() > patientUntil && !isActive(this.#context)
      if (isLate && !hasSaid) this.#sayForWhom()
      hasSaid ||= isLate
      const retryMs = (isLate ? SLOW_RETRY_MS : RETRY_MS) * (0.5 + random())
      await life.until(() => isActive(this.#context), retryMs)
    }
    this.#isResuming = false
  }

  async #announceRun(): Promise<void> {
    const { agreement, network, life, clock } = this.#context
    const { id, run, earlier, peerId } = this.#identity
    await this.#refuseIfRunningElsewhere()
    if (life.stopped) return
    const contact = { id, peerId, addresses: network.addresses() }
    const started = { run, earlier, version: VERSION, traits: this.#traits, since: clock.wall() }
    await agreement.submit({ type: 'resume', ...contact, ...started })
  }

  #sayForWhom(): void {
    const { view, log, id } = this.#context
    const voters = view.layout.voters.filter(voter => voter !== id)
    const names = voters.map(voter => nameOf(view.layout, voter)).join(', ')
    const whom = voters.length > 1 ? `most of ${names}` : names
    if (voters.length > 0) log(`Waiting for ${whom}, which may have newer data.`)
  }

  /** It holds nothing in the layout that dropped it, so its old keys are deleted as usual. */
  async #rejoin(): Promise<void> {
    const { view, network, random, log, reached, id } = this.#context
    const voters = plannersOf(view.layout)
    const to = voters[Math.floor(random() ** 2 * voters.length)]
    const name = this.name === '' ? undefined : this.name
    for (const each of name === undefined ? [name] : [name, asideName({ name, id })]) {
      const member = this.#asMember(each?.slice(-MAX_PEER_NAME_CHARS))
      const request = {
        type: 'join' as const,
        member,
        known: view.epoch,
        chosen: name !== undefined
      }
      const reply = await network.request(to, request, DISK_CALL_MS)
      if (reply.type === 'news') view.apply(reply.diff)
      if (reply.type !== 'refused') break
    }
    if (this.#self === undefined) return
    reached?.('joined again')
    log(`The mesh had dropped this peer, which has joined it again as ${this.name}.`)
  }

  /**
   * If another member's call to this one is answered by an earlier run, that run is alive and this
   * is a copy.
   */
  async #refuseIfRunningElsewhere(): Promise<void> {
    const { view, network, life, id } = this.#context
    const witnesses = othersFrom(view.layout, id).slice(0, WITNESSES)
    await Promise.all(
      witnesses.map(async witness => {
        const reply = await network.request(witness, { type: 'witness' }, CALL_MS)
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

  /**
   * Tells the mesh that this run is ending. If too few voters would be left, the vote goes to those
   * who stay, so that the last peer can carry on. False if nothing could be decided.
   */
  async announceStop(): Promise<boolean> {
    const { view, agreement, network, clock, id, run, reached } = this.#context
    const { layout } = view
    const candidates = [...new Set([...layout.voters, ...othersFrom(layout, id)])]
      .filter(other => other !== id && isUp(layout, other))
      .slice(0, layout.voters.includes(id) ? CANDIDATES : 0)
    const present = layout.voters.includes(id)
      ? await answering(this.#context, candidates, ROLL_CALL_MS)
      : layout.voters
    if (!(await agreement.submit({ type: 'stop', id, run, present, since: clock.wall() }))) {
      return false
    }
    if (!layout.voters.includes(id) || view.layout.voters.includes(id)) return true
    reached?.('passed on the vote')
    // If this peer alone decided that, the new voters must hear of it before it goes.
    const learn = { type: 'learn' as const, diff: diffSince(view.layout, layout.epoch) }
    await Promise.all(view.layout.voters.map(voter => network.request(voter, learn, CALL_MS)))
    return true
  }

  /** Whether there is anyone to hand over to. */
  async #hasSuccessor(): Promise<boolean> {
    const { view, agreement, id } = this.#context
    const others = othersFrom(view.layout, id).filter(other =>
      isPlaced(memberOf(view.layout, other))
    )
    const calls = others.slice(0, CANDIDATES).map(async other => {
      if (!(await answers(this.#context, other))) throw new Error('No answer')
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
