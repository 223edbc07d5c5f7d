// Every request from the bearer of a limited invite enters the peer here, and its reply leaves
// here. `grants.ts` says whether the grant is valid, and `rules.ts` whether it covers the request.
// Only then does the usual handler see it.
import { endedInvite, RangemeshError } from '../../../errors.js'
import { GUEST_LEASE_MS, TICK_MS } from '../../../limits.js'
import { type Guest, prefixOfGrant } from '../../../model/access/guest-names.js'
import { BLANK_LOAD, layoutFor, statusFor } from '../../../model/access/guest-view.js'
import type { Rights } from '../../../model/access/rights.js'
import type { Survey } from '../../../model/balance/survey.js'
import { accessOf } from '../../../model/layout/access.js'
import { diffSince } from '../../../model/layout/diff.js'
import type { Layout } from '../../../model/layout/layout.js'
import { BUSY, denialOf, DONE, UNKNOWN } from '../../../model/protocol/exchange.js'
import {
  type Reply,
  type ReplyOf,
  type Request,
  type RequestType
} from '../../../model/protocol/messages.js'
import { statusOf } from '../../client/status.js'
import type { Account } from '../../runtime/account.js'
import type { Components } from '../components.js'
import { answer } from '../handlers/index.js'
import { survey } from '../planning/survey.js'
import { Grants } from './grants.js'
import { Inspection } from './inspection.js'
import { type Rule, RULES } from './rules.js'
import { GuestSnapshots } from './snapshots.js'

/** The request as the handler is to see it, or why it may not. */
function inspect(given: Request, rights: Rights, guest: Guest): Request | RangemeshError {
  const rule = RULES[given.type] as Rule<RequestType> | undefined
  if (rule === undefined) return rights.limited()
  if (rule.needs === 'write' && !rights.mayWrite) return rights.readOnly()
  try {
    return Object.assign({ ...given }, rule.check(given, new Inspection(rights, guest)))
  } catch (error) {
    if (error instanceof RangemeshError) return error
    throw error
  }
}

export class Guests {
  readonly grants: Grants
  readonly #peer: Components
  readonly #snapshots: GuestSnapshots
  /** A survey calls every member, so guests share one. */
  #survey: Promise<Survey> | undefined

  constructor(peer: Components) {
    this.#peer = peer
    this.grants = new Grants(peer.context)
    this.#snapshots = new GuestSnapshots(peer)
  }

  /** Frees what a revoked grant has left. Its transactions are finished like any abandoned one. */
  onLayout(layout: Layout, before: Layout): void {
    if (layout.access === before.access) return
    const kept = new Set(accessOf(layout).grants.map(({ id }) => id))
    for (const { id } of accessOf(before).grants.filter(({ id }) => !kept.has(id))) {
      this.#free(id)
      // Until its lease has run out, another owner may not know, and send this peer more.
      this.#peer.context.life.after(2 * GUEST_LEASE_MS, () => this.#free(id))
    }
  }

  #free(grant: string): void {
    const { context, claims, pins, replicas } = this.#peer
    const prefix = prefixOfGrant(grant)
    context.accounts.close(grant)
    claims.releaseAllOf(prefix)
    pins.dropAllOf(prefix)
    replicas.receipts.giveUpAllOf(prefix)
  }

  async serve(given: Request, guest: Guest, account: Account): Promise<Reply<Request>> {
    const { grants } = this
    const rights = grants.current(guest.grant)
    if (rights === undefined) {
      const standing = await grants.inquire(guest.grant)
      if (standing === 'ended') return denialOf(endedInvite())
      if (standing === 'unsure' || this.#peer.context.life.stopped) return BUSY
      // Thousands may have waited for that answer.
      return account.run(() => this.serve(given, guest, account))
    }
    const request = inspect(given, rights, guest)
    if (request instanceof RangemeshError) return denialOf(request)
    this.#peer.context.activity.noteRequest(request)
    const reply = await this.#answer(request, rights, account)
    // The grant may have ended while the request waited, as a watch does.
    if (grants.current(guest.grant) === undefined) return 'ticket' in request ? UNKNOWN : BUSY
    return reply.type === 'moved' ? { ...reply, pointers: rights.blur(reply.pointers) } : reply
  }

  async #answer(request: Request, rights: Rights, account: Account): Promise<Reply<Request>> {
    const { layout } = this.#peer.context.view
    switch (request.type) {
      case 'news':
        if (layout.epoch <= request.known) return DONE
        return { type: 'news', diff: diffSince(layoutFor(rights, layout), 0) }
      case 'survey':
        return this.#surveyFor(rights, account)
      case 'snapshot':
        return this.#snapshots.take(rights)
      default:
        return answer(this.#peer, request, account)
    }
  }

  async #surveyFor(rights: Rights, account: Account): Promise<ReplyOf<'survey'>> {
    const { context } = this.#peer
    const whole = await (this.#survey ??= survey(context).finally(() => {
      context.life.after(TICK_MS, () => (this.#survey = undefined))
    }))
    // Each answer is as much work as the mesh is large, and thousands may be waiting.
    return account.run(() => shownTo(rights, whole))
  }
}

function shownTo(rights: Rights, whole: Survey): ReplyOf<'survey'> {
  const layout = layoutFor(rights, whole.layout)
  const loads = new Map(Array.from(whole.loads.keys(), id => [id, BLANK_LOAD]))
  const status = statusFor(rights, statusOf(whole), statusOf({ layout, loads }))
  return { type: 'survey', layout, loads: [...loads], status: JSON.stringify(status) }
}
