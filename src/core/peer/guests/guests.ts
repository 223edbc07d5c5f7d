// Every request from the bearer of a limited invite enters the peer here, and its reply leaves
// here. `grants/guest-lease.ts` says whether the grant is valid, `rules.ts` whether it covers the
// request, and `grants/quotas.ts` whether a write fits. Only then does the usual handler see it.
import { endedInvite, RangemeshError } from '../../../errors.js'
import { GUEST_LEASE_MS, TICK_MS } from '../../../limits.js'
import { type Guest, prefixOfGrant } from '../../../model/access/guest-names.js'
import { BLANK_LOAD, layoutFor, statusFor } from '../../../model/access/guest-view.js'
import type { Rights } from '../../../model/access/rights.js'
import type { Survey } from '../../../model/balance/survey.js'
import { diffSince } from '../../../model/layout/diff.js'
import { type Layout, sameIds } from '../../../model/layout/layout.js'
import { BUSY, denialOf, DONE, UNKNOWN } from '../../../model/protocol/exchange.js'
import {
  isClientRequest,
  type Reply,
  type ReplyOf,
  type Request,
  type RequestType
} from '../../../model/protocol/messages.js'
import type { Account } from '../../runtime/account.js'
import type { Components } from '../components.js'
import type { Refund } from '../grants/quotas.js'
import { answer } from '../handlers/index.js'
import { survey } from '../status/survey.js'
import { statusOf } from '../status/status.js'
import { Inspection } from './inspection.js'
import { bytesWrittenBy, type Rule, RULES } from './rules.js'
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

/** What a guest needs to find its keys. */
const SHOWN = new Set(['news', 'survey'])
/** Replies after which it is certain that nothing was written. */
const REFUSALS = new Set(['moved', 'busy', 'denied', 'full', 'conflict', 'misfit'])

export class Guests {
  readonly #peer: Components
  readonly #snapshots: GuestSnapshots
  /** For each grant, what ends the wait of its watches. */
  readonly #polls = new Map<string, Set<(reply: typeof BUSY) => void>>()
  /** A survey calls every member, so guests share one. */
  #survey: Promise<Survey> | undefined

  constructor(peer: Components) {
    this.#peer = peer
    this.#snapshots = new GuestSnapshots(peer)
    peer.grantStore.onReplaced = id => this.#onReplaced(id)
  }

  async load(): Promise<void> {
    await this.#peer.grantStore.load()
    await this.#peer.quotas.load()
  }

  onLayout(layout: Layout, before: Layout | undefined): void {
    if (layout.access !== before?.access) this.#peer.grantStore.follow()
    if (before !== undefined && !sameIds(layout.voters, before.voters)) this.#peer.quotas.shareAll()
  }

  /** Frees what a revoked grant has left. Its transactions are finished like any abandoned one. */
  #onReplaced(id: string): void {
    const { context, grantStore } = this.#peer
    for (const end of this.#polls.get(id) ?? []) end(BUSY)
    const free = (): void => {
      if (grantStore.table.withId(id) === undefined) this.#free(id)
    }
    if (grantStore.table.withId(id) !== undefined) return
    free()
    // Until its lease has run out, another owner may not know, and send this peer more.
    context.life.after(2 * GUEST_LEASE_MS, free)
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
    const { guestLease: lease, context } = this.#peer
    const rights = lease.current(guest.grant)
    if (rights === undefined) {
      const standing = await lease.inquire(guest.grant)
      if (standing === 'ended') return denialOf(endedInvite())
      if (standing === 'unsure' || context.life.stopped) return BUSY
      // Thousands may have waited for that answer.
      return account.run(() => this.serve(given, guest, account))
    }
    const request = inspect(given, rights, guest)
    if (request instanceof RangemeshError) return denialOf(request)
    const mayServe = lease.isFromVoters || isClientRequest(request) || SHOWN.has(request.type)
    if (!mayServe) return BUSY
    context.activity.noteRequest(request)
    const bytes = bytesWrittenBy(request)
    const reply = await (bytes > 0
      ? this.#write(request, bytes, rights, account)
      : this.#answer(request, rights, account))
    // The grant may have ended or shrunk while the request waited, as a watch does.
    const now = lease.current(guest.grant)
    const stillMay =
      now === rights || (now && !(inspect(given, now, guest) instanceof RangemeshError))
    if (stillMay !== true) return 'ticket' in request ? UNKNOWN : BUSY
    if (reply.type !== 'moved' || now === undefined) return reply
    return { ...reply, pointers: now.blur(reply.pointers), revision: now.revision }
  }

  async #write(
    request: Request,
    bytes: number,
    rights: Rights,
    account: Account
  ): Promise<Reply<Request>> {
    const { quotas, guestLease } = this.#peer
    const write = async (refund: Refund): Promise<Reply<Request>> => {
      const isCurrent = guestLease.current(rights.grant.id) === rights
      const reply = isCurrent ? await answer(this.#peer, request, account) : BUSY
      if (REFUSALS.has(reply.type)) refund()
      return reply
    }
    const spending = quotas.spend(rights.grant, bytes)
    if (typeof spending === 'function') return write(spending)
    const spent = await spending
    if (typeof spent === 'function') return account.run(() => write(spent))
    return spent === undefined ? BUSY : denialOf(spent)
  }

  /** A watch that waits is asked again once its grant is edited, and so meets the new rules. */
  #poll(request: Request, { grant }: Rights, account: Account): Promise<Reply<Request>> {
    const polls = this.#polls.get(grant.id) ?? new Set()
    this.#polls.set(grant.id, polls)
    return new Promise((resolve, reject) => {
      const reply = Promise.resolve(answer(this.#peer, request, account))
      polls.add(resolve)
      void reply.then(resolve, reject).then(() => {
        polls.delete(resolve)
        if (polls.size === 0) this.#polls.delete(grant.id)
      })
    })
  }

  async #answer(request: Request, rights: Rights, account: Account): Promise<Reply<Request>> {
    const { layout } = this.#peer.context.view
    switch (request.type) {
      case 'news':
        if (layout.epoch <= request.known) return DONE
        return { type: 'news', diff: diffSince(layoutFor(rights, layout), 0) }
      case 'changes':
        return this.#poll(request, rights, account)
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
  // It is not shown how full the peers are.
  return { type: 'survey', layout, loads: [...loads], status, makesRoom: !status.settled }
}
