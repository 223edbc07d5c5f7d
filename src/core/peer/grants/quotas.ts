// What each guest has written in the last hour, across the mesh. A peer counts what it takes, and
// shares its tally with most voters, who store it and answer with all the others'. Of two peers
// that share, the later hears of the earlier. So only what is not shared yet can exceed a quota,
// and a write that would make that more than a sliver waits until it is.
import * as v from 'valibot'
import { RangemeshError } from '../../../errors.js'
import {
  CALL_MS,
  GET_KEYS,
  QUOTA_SHARE_MS,
  QUOTA_SLOT_MS,
  QUOTA_STALE_MS,
  UNSHARED_QUOTA
} from '../../../limits.js'
import { TallyShape, Usage } from '../../../model/access/usage.js'
import type { Grant } from '../../../model/layout/access.js'
import type { Uses } from '../../../model/protocol/access-messages.js'
import type { ReplyOf, RequestOf } from '../../../model/protocol/messages.js'
import { majorityOf } from '../../agreement/quorum.js'
import type { Needs } from '../context.js'
import { readRecords, record, save } from '../records.js'
import type { GuestLease } from './guest-lease.js'

type Context = Needs<'clock' | 'life' | 'network' | 'reached' | 'run' | 'store' | 'view'>

/** Gives the bytes back, for a write that was not applied. */
export type Refund = () => void

interface Ledger {
  id: string
  usage: Usage
  /** All the bytes that this run has ever counted, and how many of them the voters know of. */
  counted: number
  shared: number
  sharedAt: number
}

const RECORD = 'usage/'

export class Quotas {
  readonly #context: Context
  readonly #lease: GuestLease
  readonly #ledgers = new Map<string, Ledger>()
  readonly #unshared = new Set<Ledger>()
  readonly #unsaved = new Set<Ledger>()
  /** Those that are to be shared in the next round, and who waits for each. */
  readonly #waiting = new Map<Ledger, Array<(isShared: boolean) => void>>()
  /** Those that a round has taken out of `#unshared`, and not yet had answered. */
  #inRound: Ledger[] = []
  #isSharing = false
  #saved = Promise.resolve()
  #flushedAt = -Infinity
  #prunedAt = -Infinity

  constructor(context: Context, lease: GuestLease) {
    this.#context = context
    this.#lease = lease
  }

  async load(): Promise<void> {
    const { store, clock } = this.#context
    for (const [name, tallies] of await readRecords(store, RECORD, v.array(TallyShape))) {
      this.#of(name.slice(RECORD.length)).usage.merge(tallies, clock.wall())
    }
  }

  /** Counts a write, or refuses it. Undefined if it cannot tell, for want of the voters. */
  spend(grant: Grant, bytes: number): Refund | Promise<Refund | RangemeshError | undefined> {
    const { clock, view } = this.#context
    const ledger = this.#of(grant.id)
    const limit = grant.bytesPerHour ?? Infinity
    if (limit === Infinity) return this.#count(ledger, bytes)
    const sliver = (limit * UNSHARED_QUOTA) / view.layout.members.length
    const isSmall = ledger.counted - ledger.shared + bytes <= sliver
    const isFresh = clock.now() - ledger.sharedAt < QUOTA_STALE_MS
    const isSure = isSmall && isFresh && !this.#exceeds(ledger, limit - bytes)
    return isSure ? this.#count(ledger, bytes) : this.#spendShared(grant, limit, bytes)
  }

  async #spendShared(
    grant: Grant,
    limit: number,
    bytes: number
  ): Promise<Refund | RangemeshError | undefined> {
    const { clock, reached } = this.#context
    const ledger = this.#of(grant.id)
    if (this.#exceeds(ledger, limit - bytes)) {
      // Others may have given some back. And a refusal must still hold after a crash.
      const isFresh = clock.now() - ledger.sharedAt < QUOTA_SHARE_MS
      if (!isFresh || this.#unshared.has(ledger)) await this.#share(ledger)
    }
    if (!this.#exceeds(ledger, limit - bytes)) {
      const refund = this.#count(ledger, bytes)
      const isShared = await this.#share(ledger)
      if (isShared && !this.#exceeds(ledger, limit)) return refund
      refund()
      if (!isShared) return undefined
    }
    reached?.('refused a write over its quota')
    return quotaError(grant, bytes, ledger.usage.msUntil(limit - bytes, clock.wall()))
  }

  /** The bytes that each has written in the last hour, as far as the voters know. */
  async usedBy(grants: readonly Grant[]): Promise<number[]> {
    const usedBy = async ({ id, access }: Grant): Promise<number> => {
      if (access === 'read') return 0
      const ledger = this.#of(id)
      await this.#share(ledger)
      return ledger.usage.bytesAt(this.#context.clock.wall())
    }
    return Promise.all(grants.map(usedBy))
  }

  async onTally(request: RequestOf<'tally'>): Promise<ReplyOf<'tally'>> {
    this.#merge(request)
    if (request.flush === true) await this.flush()
    await this.#save()
    return { type: 'tallied', ...this.#usesOf(request.uses.map(([id]) => this.#of(id))) }
  }

  /** New voters have heard of nothing. */
  shareAll(): void {
    for (const ledger of this.#ledgers.values()) this.#unshared.add(ledger)
    this.#context.life.spawn(this.flush())
  }

  /** Resolves once the voters know of all that it has counted so far, or have failed to answer. */
  async flush(): Promise<void> {
    this.#flushedAt = this.#context.clock.now()
    const due = new Set([...this.#unshared, ...this.#inRound])
    await Promise.all(Array.from(due, ledger => this.#share(ledger)))
  }

  tick(): void {
    const { clock, life } = this.#context
    const now = clock.now()
    const isDue = this.#unshared.size > 0 && now - this.#flushedAt >= QUOTA_SHARE_MS
    if (this.#isSharing) return
    if (now - this.#prunedAt >= QUOTA_SLOT_MS) this.#prune()
    if (isDue) life.spawn(this.flush())
  }

  #prune(): void {
    const { clock, life, store } = this.#context
    const over = [...this.#ledgers.values()].filter(({ usage }) => !usage.prune(clock.wall()))
    this.#prunedAt = clock.now()
    for (const ledger of over) {
      this.#ledgers.delete(ledger.id)
      this.#unshared.delete(ledger)
      this.#unsaved.delete(ledger)
    }
    if (over.length > 0) life.spawn(save(store, ...over.map(it => [RECORD + it.id, null] as const)))
  }

  #of(id: string): Ledger {
    let ledger = this.#ledgers.get(id)
    if (ledger === undefined) {
      const usage = new Usage(this.#context.run)
      ledger = { id, usage, counted: 0, shared: 0, sharedAt: -Infinity }
      this.#ledgers.set(id, ledger)
    }
    return ledger
  }

  #exceeds({ usage }: Ledger, most: number): boolean {
    return usage.bytesAt(this.#context.clock.wall()) > most
  }

  #count(ledger: Ledger, bytes: number): Refund {
    const undo = ledger.usage.add(bytes, this.#context.clock.wall())
    const note = (): void => {
      this.#unshared.add(ledger)
      this.#unsaved.add(ledger)
    }
    ledger.counted += bytes
    note()
    return () => {
      undo()
      note()
    }
  }

  #usesOf(ledgers: Ledger[]): Uses {
    const wall = this.#context.clock.wall()
    return { uses: ledgers.map(({ id, usage }) => [id, usage.tallies]), wall }
  }

  #merge({ uses, wall }: Uses): void {
    const wallMs = this.#context.clock.wall()
    for (const [id, tallies] of uses) {
      const ledger = this.#of(id)
      if (ledger.usage.merge(tallies, wallMs, wall - wallMs)) this.#unsaved.add(ledger)
    }
  }

  #save(): Promise<void> {
    const records = Array.from(this.#unsaved, ({ id, usage }) => record(RECORD + id, usage.tallies))
    this.#unsaved.clear()
    if (records.length > 0) this.#saved = save(this.#context.store, ...records)
    return this.#saved
  }

  /** Resolves after a round that began later than the call. */
  #share(ledger: Ledger): Promise<boolean> {
    return new Promise(resolve => {
      const waiters = this.#waiting.get(ledger) ?? []
      waiters.push(resolve)
      this.#waiting.set(ledger, waiters)
      if (!this.#isSharing) this.#context.life.spawn(this.#shareWaiting())
    })
  }

  async #shareWaiting(): Promise<void> {
    this.#isSharing = true
    while (this.#waiting.size > 0) {
      await this.#context.life.nextTurn()
      const round = [...this.#waiting].slice(0, GET_KEYS)
      for (const [ledger] of round) this.#waiting.delete(ledger)
      const isShared = await this.#shareRound(round.map(([ledger]) => ledger))
      for (const [, waiters] of round) for (const resolve of waiters) resolve(isShared)
    }
    this.#isSharing = false
  }

  async #shareRound(ledgers: Ledger[]): Promise<boolean> {
    const { clock, life } = this.#context
    if (life.stopped) return false
    const sharedAt = clock.now()
    const counted = ledgers.map(ledger => ledger.counted)
    const wereUnshared = ledgers.filter(ledger => this.#unshared.delete(ledger))
    this.#inRound = wereUnshared
    life.spawn(this.#save())
    const answers = await this.#tell(this.#usesOf(ledgers))
    this.#inRound = []
    if (answers === undefined) {
      for (const ledger of wereUnshared) this.#unshared.add(ledger)
      return false
    }
    for (const uses of answers) this.#merge(uses)
    for (const [i, ledger] of ledgers.entries()) {
      ledger.shared = counted[i]
      ledger.sharedAt = sharedAt
    }
    return true
  }

  /** While guests are served without the voters, it tells whoever is there. */
  async #tell(uses: Uses): Promise<Uses[] | undefined> {
    const { view, network } = this.#context
    const tell = async (id: string, timeoutMs: number): Promise<Uses | undefined> => {
      const reply = await network.request(id, { type: 'tally', ...uses }, timeoutMs)
      return reply.type === 'tallied' ? reply : undefined
    }
    const { voters, members } = view.layout
    if (this.#lease.isFromVoters) return majorityOf(voters, voter => tell(voter, 2 * CALL_MS))
    const answers = await Promise.all(members.map(({ id }) => tell(id, CALL_MS)))
    return answers.filter(answer => answer !== undefined)
  }
}

function quotaError(
  { name, bytesPerHour }: Grant,
  bytes: number,
  retryAfterMs: number
): RangemeshError {
  const quota = `The invite ${JSON.stringify(name)} may write ${bytesPerHour} bytes an hour`
  const minutes = Math.ceil(retryAfterMs / 60_000)
  const advice =
    bytes > (bytesPerHour ?? Infinity)
      ? `and this write alone has ${bytes}. Nothing was changed; write less at once`
      : `and has too few left. Nothing was changed; try again in ${minutes} min`
  return new RangemeshError('QUOTA', `${quota}, ${advice}, or ask for more.`, { retryAfterMs })
}
