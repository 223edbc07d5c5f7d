// The caller's part in a commit. Writes outside the anchor's span first become intents, which hold
// off every other writer. One request to the anchor's owner then decides, and the intents are
// resolved after the caller has its answer. A read that no intent protects is checked once all the
// intents are in place. A commit that is too large for one request makes intents of all its writes,
// part by part.
import type { CallOptions } from '../../../api.js'
import { closedError, hasCode, RangemeshError } from '../../../errors.js'
import { ABANDONED_MS, BATCH_BYTES, BULK_BYTES, SINGLE_COMMIT_STEPS } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { pack } from '../../../model/keys/packed.js'
import { around, contains, covers, isSingleKey } from '../../../model/keys/range.js'
import type { Read, Txn } from '../../../model/protocol/client-messages.js'
import { partsOf } from '../../../model/protocol/parts.js'
import { stepKeysOf } from '../../runtime/environment.js'
import { abortable } from '../abort.js'
import { type Client, fullError } from '../client.js'
import type { Retries } from '../retries.js'
import { byKey, scatterAll } from '../scatter.js'
import type { Attempt } from './attempt.js'
import { checkReads, finish, intentsPerPart, resolveIntents, sendParts } from './requests.js'

/**
 * Unless `done`, nothing has been or will be written. After a `misfit` the reads may still hold:
 * it was a change in the mesh that spoilt the commit, and the map is corrected.
 */
type Verdict = 'done' | 'conflict' | 'misfit'

type Write = [key: Bytes, value: Bytes | null]

/** Which writes and reads go with the deciding request, and which are dealt with before it. */
interface Plan {
  /** Before it: writes that become intents, and then reads that are checked. */
  intents: Iterable<Write>
  checked: Read[]
  /** With it. All of these lie in the anchor's span, as far as the map knows. */
  writes: Write[]
  reads: Read[]
}

function columns(writes: readonly Write[]): { keys: string; values: string } {
  return { keys: pack(writes.map(([key]) => key)), values: pack(writes.map(([, value]) => value)) }
}

function* without(writes: Iterable<Write>, key: Bytes): Generator<Write> {
  for (const write of writes) if (write[0] !== key) yield write
}

/** Every intent repeats the anchor, so the shortest key at most doubles them. */
function shortest(keys: Iterable<Bytes>): Bytes {
  let found: Bytes | undefined
  for (const key of keys) if (found === undefined || key.length < found.length) found = key
  return found ?? ''
}

/** Commits one attempt that has writes. */
export class Commit {
  /** After a conflict, a key that other transactions are after as well. */
  contended: Bytes | undefined
  readonly #client: Client
  readonly #txn: Txn
  readonly #attempt: Attempt
  readonly #options: CallOptions
  readonly #retries: Retries
  /** The written key at whose owner the transaction is decided. */
  readonly #anchor: Bytes
  readonly #isLarge: boolean
  /** Whether it may take long, as on a thin link. */
  readonly #isLong: boolean
  /** The reads of single keys that are also written, and so are guarded by their intents. */
  readonly #guarded = new Map<Bytes, Read>()
  readonly #unguarded: Read[] = []
  /** The keys at which there may be intents by now. */
  readonly #pending: Bytes[] = []
  /** A batch of the anchor's span by which nobody had given the transaction up for dead. */
  #since = 0

  constructor(client: Client, txn: Txn, attempt: Attempt, options: CallOptions) {
    const { reads, writes, bytes } = attempt
    this.#client = client
    this.#txn = txn
    this.#attempt = attempt
    this.#options = options
    this.#retries = client.router.retries(options)
    this.#anchor = shortest(writes.keys())
    const most = SINGLE_COMMIT_STEPS * stepKeysOf(client.environment)
    this.#isLarge =
      Math.max(writes.size, reads.length) > most || bytes.written + bytes.read > BATCH_BYTES
    this.#isLong = this.#isLarge || bytes.written > BULK_BYTES
    for (const read of reads) {
      const isGuarded = isSingleKey(read) && writes.has(read.low) && !this.#guarded.has(read.low)
      if (isGuarded) this.#guarded.set(read.low, read)
      else this.#unguarded.push(read)
    }
  }

  async run(): Promise<Verdict> {
    const { reads, writes } = this.#attempt
    if (this.#client.router.rights !== undefined) await this.#checkRights()
    const allIntents = { intents: writes, checked: this.#unguarded, writes: [], reads: [] }
    if (this.#isLarge) return this.#inParts(allIntents)
    const home = this.#client.router.map.at(this.#anchor)
    const near: Write[] = []
    const far: Write[] = []
    for (const write of writes) (contains(home, write[0]) ? near : far).push(write)
    const nearReads = reads.filter(read => covers(home, read))
    const plan = { intents: far, checked: [], writes: near, reads: nearReads }
    if (far.length === 0 && nearReads.length === reads.length)
      return this.#step(() => this.#decide(plan))
    this.#since = await this.#anchorSeq()
    return this.#twoPhase(this.#unguarded.every(read => covers(home, read)) ? plan : allIntents)
  }

  #step<T>(run: () => Promise<T>): Promise<T> {
    return this.#isLarge ? run() : this.#client.waves.send(run)
  }

  /** The peers would refuse too, but the intents that they had taken would be left in the way. */
  async #checkRights(): Promise<void> {
    const { router } = this.#client
    for (const key of this.#attempt.writes.keys()) {
      if (router.isForbidden(key, 'write')) await router.checkRights(key, 'write', this.#options)
    }
  }

  async #inParts(plan: Plan): Promise<Verdict> {
    const { contention, environment } = this.#client
    const { largeCommits } = contention
    const { memoryBytes } = this.#attempt
    if (!(await largeCommits.acquire(memoryBytes))) throw closedError()
    try {
      this.#since = await this.#anchorSeq()
      const verdict = await this.#twoPhase(plan)
      if (verdict === 'done') environment.reached?.('committed in parts')
      return verdict
    } finally {
      largeCommits.release(memoryBytes)
    }
  }

  /** If this fails, the peers give the commit up, and the deciding request finds that out. */
  async #renew(): Promise<void> {
    const { router } = this.#client
    const anchor = this.#anchor
    const request = { type: 'renew' as const, txn: this.#txn.id, anchor, since: this.#since }
    const answer = await router
      .insist(() => router.map.at(anchor), request, {})
      .catch(() => undefined)
    if (answer?.type === 'renewed') this.#since = answer.since
  }

  async #twoPhase(plan: Plan): Promise<Verdict> {
    const renew = (): Promise<void> => this.#renew()
    const stopRenewing = this.#isLong ? this.#client.life.every(ABANDONED_MS / 4, renew) : undefined
    try {
      return await this.#prepareAndDecide(plan)
    } finally {
      stopRenewing?.()
    }
  }

  async #prepareAndDecide(plan: Plan): Promise<Verdict> {
    const isReady = await this.#step(() => this.#prepare(plan)).catch(async (error: unknown) => {
      await this.#cleanUp(false)
      if (!hasCode(error, 'OUTCOME_UNKNOWN')) throw error
      throw new RangemeshError(
        'UNAVAILABLE',
        'A peer did not answer in time, so the transaction was given up. Nothing was changed; try again.',
        { cause: error }
      )
    })
    // If this throws the outcome may be unknown, and the intents are left to the peers.
    const decide = (): Promise<Verdict> =>
      this.#step(() => this.#decide(plan)).catch(async (error: unknown) => {
        if (hasCode(error, 'QUOTA')) await this.#cleanUp(false)
        throw error
      })
    const verdict = isReady ? await decide() : 'conflict'
    await this.#cleanUp(verdict === 'done')
    return verdict
  }

  /** A large commit waits for this, or its caller could make intents faster than they go. */
  async #cleanUp(committed: boolean): Promise<void> {
    const client = this.#client
    const about = { txn: this.#txn.id, anchor: this.#anchor, keys: this.#pending, committed }
    const done = client.inBackground(
      committed ? finish(client, about) : resolveIntents(client, about)
    )
    if (this.#isLarge) await done
  }

  /**
   * A batch of the anchor's span from before the first intent. Whoever gives the transaction up for
   * dead fences it in a later one.
   */
  #anchorSeq(): Promise<number> | number {
    const read = this.#attempt.reads.findLast(read => contains(read, this.#anchor))
    if (read !== undefined) return read.seq
    const readSeq = (): Promise<number> =>
      new Promise((resolve, reject) => {
        this.#client.read(this.#anchor, this.#options, (_, seq) => resolve(seq), reject)
      })
    return abortable(this.#options.signal, readSeq)
  }

  async #prepare({ intents, checked }: Plan): Promise<boolean> {
    const client = this.#client
    const bytesOf = ([key, value]: Write): number => {
      const copiesOfKey = this.#guarded.has(key) ? 3 : 1
      return copiesOfKey * key.length + (value?.length ?? 0) + this.#anchor.length
    }
    // A read that is checked before the deciding request puts the transaction at that check. A
    // caller that read past an intent after it could then see a later write, and yet not this one.
    const passable = checked.length === 0
    // The anchor's intent says so. If that goes last, reads and snapshots hardly have to mind.
    const isAnchorLast = !passable && this.#isLong
    const early = isAnchorLast ? without(intents, this.#anchor) : intents
    const parts = partsOf(early, intentsPerPart(client.environment), bytesOf)
    if (!(await sendParts(parts, part => this.#preparePart(part, passable)))) return false
    const last: Write = [this.#anchor, this.#attempt.writes.get(this.#anchor) ?? null]
    if (isAnchorLast && !(await this.#preparePart([last], passable))) return false
    return checkReads(client, this.#txn.id, checked, this.#options)
  }

  async #preparePart(writes: Write[], passable: boolean): Promise<boolean> {
    const { router, tickets } = this.#client
    const common = { type: 'prepare' as const, txn: this.#txn, anchor: this.#anchor, passable }
    let isPrepared = true
    for (const [key] of writes) this.#pending.push(key)
    await tickets.use(ticket =>
      scatterAll(
        writes,
        this.#retries.sibling(),
        byKey(router.map, ([key]) => key),
        async (pointer, part, retries) => {
          const reads = part
            .map(([key]) => this.#guarded.get(key))
            .filter(read => read !== undefined)
          const request = { ticket, reads, ...common, ...columns(part) }
          const answer = await router.ask(pointer, request, retries)
          if (answer?.type === 'full') throw fullError(answer.name)
          if (answer?.type === 'conflict') {
            isPrepared = false
            this.contended ??= answer.contended
          }
          return answer === undefined && isPrepared ? part : []
        }
      )
    )
    return isPrepared
  }

  async #decide({ writes, reads }: Plan): Promise<Verdict> {
    const { router, tickets } = this.#client
    const anchor = this.#anchor
    const intents = this.#isLarge
      ? { pending: pack([anchor]), among: around(this.#pending) }
      : { pending: pack(this.#pending) }
    const request = {
      type: 'commit' as const,
      txn: this.#txn,
      anchor,
      reads,
      since: this.#since,
      ...intents,
      ...columns(writes)
    }
    const answer = await tickets.use(ticket =>
      router.insist(() => router.map.at(anchor), { ticket, ...request }, this.#options)
    )
    if (answer.type === 'misfit') await router.locate(router.map.at(anchor).owner)
    // Here a large commit names no key, so it has met no rival: it was given up for dead, or its
    // anchor has moved. That is likely in so long a time, and its timeout may have passed.
    if (answer.type === 'conflict' && this.#isLarge) return 'misfit'
    if (answer.type === 'conflict') this.contended = answer.contended
    if (answer.type !== 'full') return answer.type
    if (this.#pending.length > 0) await this.#cleanUp(false)
    throw fullError(answer.name)
  }
}
