import { CALL_MS, GUEST_LEASE_MS, QUICK_RETRY_MS } from '../../../limits.js'
import { type Rights, rightsOf } from '../../../model/access/rights.js'
import { withPrefix } from '../../../model/keys/range.js'
import { prefixOf } from '../../../model/keys/spaces.js'
import { type Access, accessOf, isExpired } from '../../../model/layout/access.js'
import { derived } from '../../../model/layout/derived.js'
import { sameIds } from '../../../model/layout/layout.js'
import { majorityOf } from '../../agreement/quorum.js'
import { type Moment, momentOf, msSince } from '../../runtime/clock.js'
import type { GrantCheck, Standing } from '../../runtime/network.js'
import type { Needs } from '../context.js'

type Context = Needs<'clock' | 'life' | 'network' | 'view'>

const byId = derived(({ grants }: Access) => new Map(grants.map(grant => [grant.id, grant])))

/**
 * Which grants are valid now. A peer that is cut off cannot know what has been revoked, so it
 * serves guests only under a lease: for a while after most voters said that it has missed nothing.
 */
export class Grants implements GrantCheck {
  readonly #context: Context
  /** When the voters were asked, the last time that most of them answered. */
  #leasedAt: Moment = { now: -Infinity, wall: -Infinity }
  /** Grants whose end some of them had voted for by then. It may have been decided. */
  #ending = new Set<string>()
  #askedAt = -Infinity
  #asking: Promise<void> | undefined

  constructor(context: Context) {
    this.#context = context
  }

  /** The rights of a grant that is known to be valid, without waiting. */
  current(id: string): Rights | undefined {
    const ageMs = msSince(this.#context.clock, this.#leasedAt)
    if (ageMs > GUEST_LEASE_MS / 3) this.#context.life.spawn(this.#renew())
    return ageMs < GUEST_LEASE_MS && !this.#ending.has(id) ? this.#inLayout(id) : undefined
  }

  /** For a grant that is not `current`, which may also be newer than this peer's layout. */
  async inquire(id: string): Promise<Rights | 'ended' | 'unsure'> {
    const { view, clock } = this.#context
    if (view.epoch === 0) return 'unsure'
    const calledAt = clock.now()
    await this.#renew()
    // A round that was already under way may have been answered before the grant was decided.
    if (this.#askedAt < calledAt && this.current(id) === undefined) await this.#renew()
    const isGone = this.#leasedAt.now >= calledAt && this.#inLayout(id) === undefined
    return this.current(id) ?? (isGone ? 'ended' : 'unsure')
  }

  async standingOf(id: string, space?: string): Promise<Standing> {
    if (this.#context.view.epoch === 0) return 'unsure'
    const rights = this.current(id) ?? (await this.inquire(id))
    if (typeof rights === 'string') return rights
    return space === undefined || rights.covers(withPrefix(prefixOf(space))) ? 'valid' : 'forbidden'
  }

  hasEnded(id: string): boolean {
    return this.#inLayout(id) === undefined
  }

  #inLayout(id: string): Rights | undefined {
    const { view, clock } = this.#context
    const grant = byId(accessOf(view.layout)).get(id)
    return grant === undefined || isExpired(grant, clock.wall()) ? undefined : rightsOf(grant)
  }

  #renew(): Promise<void> {
    return (this.#asking ??= this.#askVoters().finally(() => {
      this.#asking = undefined
    }))
  }

  /** Of any majority, one has a decided layout or has at least voted for it. */
  async #askVoters(): Promise<void> {
    const { view, network, clock, life } = this.#context
    // The voters are asked no more often, however many guests call.
    const pauseMs = this.#askedAt + QUICK_RETRY_MS - clock.now()
    if (pauseMs > 0) await life.sleep(pauseMs)
    const askedAt = momentOf(clock)
    const { voters } = view.layout
    this.#askedAt = askedAt.now
    const answers = await majorityOf(voters, async voter => {
      const reply = await network.request(voter, { type: 'ping' }, CALL_MS)
      return reply.type === 'pong' ? { ...reply, voter } : undefined
    })
    if (answers === undefined) return
    const newest = answers.reduce((a, b) => (a.epoch >= b.epoch ? a : b))
    await view.catchUp(newest.voter, newest.epoch)
    const open = answers.filter(({ epoch }) => epoch >= view.epoch)
    // Other voters could decide what these never hear of.
    const areStillVoters = sameIds(voters, view.layout.voters) && !open.some(it => it.changing)
    if (view.epoch < newest.epoch || !areStillVoters) return
    this.#leasedAt = askedAt
    this.#ending = new Set(open.flatMap(({ ending = [] }) => ending))
  }
}
