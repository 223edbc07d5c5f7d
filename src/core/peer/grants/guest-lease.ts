import { CALL_MS, GUEST_LEASE_MS, QUICK_RETRY_MS } from '../../../limits.js'
import { type Rights, rightsOf } from '../../../model/access/rights.js'
import { withPrefix } from '../../../model/keys/range.js'
import { prefixOf } from '../../../model/keys/spaces.js'
import { isExpired, type Origin } from '../../../model/layout/access.js'
import { type Layout, sameIds } from '../../../model/layout/layout.js'
import type { ReplyOf } from '../../../model/protocol/messages.js'
import { majorityOf } from '../../agreement/quorum.js'
import { type Moment, momentOf, msSince } from '../../runtime/clock.js'
import type { GrantCheck, Standing } from '../../runtime/network.js'
import type { Needs } from '../context.js'
import type { GrantStore } from './grant-store.js'

type Context = Needs<'clock' | 'id' | 'life' | 'network' | 'reached' | 'view'>
type Pong = Extract<ReplyOf<'ping'>, { type: 'pong' }> & { from: string }

/**
 * Which grants are valid now. A peer that is cut off cannot know what has been revoked, so it
 * serves guests only under a lease: for a while after it was told that it has missed nothing.
 *
 * As a rule most voters tell it so. While they cannot, all the copies of its spans may: whoever
 * edits a grant waits until some holder of every span that has copies knows of it.
 */
export class GuestLease implements GrantCheck {
  readonly #context: Context
  readonly #store: GrantStore
  /** When they were asked, the last time that enough of them answered. */
  #leasedAt: Moment = { now: -Infinity, wall: -Infinity }
  #isFromVoters = true
  /** The names of grants whose edit some of them had voted for. It may have been decided. */
  #inDoubt = new Set<string>()
  #askedAt = -Infinity
  #asking: Promise<void> | undefined

  constructor(context: Context, store: GrantStore) {
    this.#context = context
    this.#store = store
  }

  /** If not, the lease holds only for the keys that this peer owns. */
  get isFromVoters(): boolean {
    return this.#isFromVoters
  }

  /** The rights of a grant that is known to be valid, without waiting. */
  current(id: string): Rights | undefined {
    const ageMs = msSince(this.#context.clock, this.#leasedAt)
    if (ageMs > GUEST_LEASE_MS / 3) this.#context.life.spawn(this.#renew())
    const rights = ageMs < GUEST_LEASE_MS && this.#store.isCurrent ? this.#inTable(id) : undefined
    return rights === undefined || this.#inDoubt.has(rights.grant.name) ? undefined : rights
  }

  /** For a grant that is not `current`, which may also be newer than this peer's layout. */
  async inquire(id: string): Promise<Rights | 'ended' | 'unsure'> {
    const { view, clock } = this.#context
    if (view.epoch === 0) return 'unsure'
    const calledAt = clock.now()
    await this.#renew()
    // A round that was already under way may have been answered before the grant was decided.
    if (this.#askedAt < calledAt && this.current(id) === undefined) await this.#renew()
    await this.#store.untilCurrent()
    // Only the voters know of every new grant.
    const isGone = this.#isFromVoters && this.#leasedAt.now >= calledAt && this.hasEnded(id)
    return this.current(id) ?? (isGone ? 'ended' : 'unsure')
  }

  async standingOf(id: string, space?: string): Promise<Standing> {
    if (this.#context.view.epoch === 0) return 'unsure'
    const rights = this.current(id) ?? (await this.inquire(id))
    if (typeof rights === 'string') return rights
    if (space === undefined) return 'valid'
    if (!this.#isFromVoters) return 'unsure'
    return rights.covers(withPrefix(prefixOf(space))) ? 'valid' : 'forbidden'
  }

  hasEnded(id: string): boolean {
    return this.#store.isCurrent && this.#inTable(id) === undefined
  }

  originOf(id: string): Origin | undefined {
    return this.#store.table.withId(id)?.origin
  }

  #inTable(id: string): Rights | undefined {
    const grant = this.#store.table.withId(id)
    if (grant === undefined || isExpired(grant, this.#context.clock.wall())) return undefined
    return rightsOf(grant)
  }

  #renew(): Promise<void> {
    return (this.#asking ??= this.#ask().finally(() => {
      this.#asking = undefined
    }))
  }

  /** Of any majority of the voters, one has a decided layout or has at least voted for it. */
  async #ask(): Promise<void> {
    const { view, clock, life } = this.#context
    // The voters are asked no more often, however many guests call.
    const pauseMs = this.#askedAt + QUICK_RETRY_MS - clock.now()
    if (pauseMs > 0) await life.sleep(pauseMs)
    const askedAt = momentOf(clock)
    const { layout } = view
    this.#askedAt = askedAt.now
    const ofVoters = await majorityOf(layout.voters, voter => this.#ping(voter))
    const answers = ofVoters ?? (await this.#askCopies(layout))
    if (answers === undefined) return
    const newest = answers.reduce((a, b) => (a.epoch >= b.epoch ? a : b))
    await view.catchUp(newest.from, newest.epoch)
    const open = answers.filter(({ epoch }) => epoch >= view.epoch)
    // Other voters could decide what these never hear of, and other copies learn of it.
    const areSame = ofVoters ? sameIds(layout.voters, view.layout.voters) : view.layout === layout
    if (view.epoch < newest.epoch || !areSame || open.some(it => it.changing)) return
    if (ofVoters === undefined) this.#context.reached?.('served guests without the voters')
    this.#leasedAt = askedAt
    this.#isFromVoters = ofVoters !== undefined
    this.#inDoubt = new Set(open.flatMap(({ editing = [] }) => editing))
  }

  async #askCopies({ spans }: Layout): Promise<Pong[] | undefined> {
    const owned = spans.filter(({ owner }) => owner === this.#context.id)
    // Nobody waits for the only holder of a span, who may well be down for long.
    if (owned.length === 0 || owned.some(({ copies }) => copies.length === 0)) return undefined
    const holders = new Set([this.#context.id, ...owned.flatMap(({ copies }) => copies)])
    const answers = await Promise.all(Array.from(holders, id => this.#ping(id)))
    return answers.every(answer => answer !== undefined) ? answers : undefined
  }

  async #ping(from: string): Promise<Pong | undefined> {
    const reply = await this.#context.network.request(from, { type: 'ping' }, CALL_MS)
    return reply.type === 'pong' ? { ...reply, from } : undefined
  }
}
