import type { CallOptions } from '../api.js'
import type { Client } from '../client/client.js'
import { byRange, scatter } from '../client/scatter.js'
import { closedError, RangemeshError } from '../errors.js'
import { after, only, type Range } from '../keys/range.js'
import { ABANDONED_MS, CALL_MS, CONFLICTS_BEFORE_LOCKING, DEFAULT_TIMEOUT_MS, LOCK_MS, MAX_PATIENCE_MS } from '../limits.js'
import type { Txn } from '../protocol/client-messages.js'
import { randomId } from '../runtime/clock.js'
import { Attempt } from './attempt.js'
import { checkReads, Commit } from './commit.js'
import { RangeSet } from './range-set.js'

const BACKOFF_MS = 4
const PATIENCE_PER_WRITE_MS = 0.5
/** How often one attempt is committed anew because spans were cut under it. */
const MAX_PLANS = 4

/** The locks of one transaction that keeps meeting conflicts. They are renewed while it runs. */
class HeldLocks {
  readonly #client: Client
  readonly #txn: Txn
  readonly #owners = new Set<string>()
  #ranges: Range[] = []
  #isReleased = false

  constructor (client: Client, txn: Txn) {
    this.#client = client
    this.#txn = { ...txn }
  }

  /** Resolves once no older transaction holds any of what `attempt` touched, or at the timeout. */
  async take (attempt: Attempt, options: CallOptions): Promise<void> {
    const isFirst = this.#ranges.length === 0
    this.#ranges = new RangeSet([...this.#ranges, ...attempt.reads, ...[...attempt.writes.keys()].map(only)]).ranges
    if (isFirst) this.#client.life.spawn(this.#renew())
    await this.#claim(options)
  }

  /** Locks only buy progress, so failing to get one is no error. */
  #claim (options: CallOptions): Promise<void> {
    const { router } = this.#client
    return scatter(this.#ranges, router.effort(options), byRange(router.map), async (pointer, ranges, effort) => {
      if (this.#isReleased) return []
      this.#owners.add(pointer.owner)
      return await router.ask(pointer, { type: 'lock', txn: this.#txn, ranges }, effort) === undefined ? ranges : []
    }, () => {})
  }

  async #renew (): Promise<void> {
    const { life } = this.#client
    while (!await life.until(() => this.#isReleased, LOCK_MS / 2) && !life.stopped) await this.#claim({ timeout: LOCK_MS / 4 })
  }

  release (): void {
    const client = this.#client
    this.#isReleased = true
    this.#owners.delete('')
    client.chore(Promise.all([...this.#owners].map(owner => client.environment.network.request(owner, { type: 'unlock', caller: this.#txn.caller }, CALL_MS))))
  }
}

type Outcome<T> = { result: T } | undefined

async function runOnce<T> (client: Client, txn: Txn, attempt: Attempt, run: (attempt: Attempt) => T | Promise<T>, options: CallOptions): Promise<Outcome<T>> {
  const { reads, writes } = attempt
  const { clock } = client.environment
  // One key read once is consistent in itself.
  const readsHold = async (): Promise<boolean> => (reads.length === 1 && reads[0].high === after(reads[0].low)) || checkReads(client, txn.id, reads, options)
  let result: T
  try {
    result = await run(attempt)
  } catch (error) {
    attempt.end()
    // The function may have stumbled over a state that never existed.
    if (await readsHold()) throw error
    return undefined
  }
  attempt.end()
  if (writes.size === 0) return await readsHold() ? { result } : undefined
  for (let plans = 1; ; plans++) {
    const startedAt = clock.now()
    const patienceMs = Math.min(MAX_PATIENCE_MS, txn.patienceMs + writes.size * PATIENCE_PER_WRITE_MS)
    const verdict = await new Commit(client, { ...txn, id: `${txn.id}.${plans}`, patienceMs }, reads, writes, options).run()
    // Where commits are slow, the next would be taken for abandoned again.
    txn.patienceMs = Math.max(txn.patienceMs, 2 * (clock.now() - startedAt))
    if (verdict !== 'misfit' || plans === MAX_PLANS) return verdict === 'done' ? { result } : undefined
  }
}

/** Runs `run` until it commits, or conflicts have used up the timeout. */
export async function runTransaction<T> (client: Client, run: (attempt: Attempt) => T | Promise<T>, options: CallOptions): Promise<T> {
  const { clock, random } = client.environment
  const deadline = clock.now() + (options.timeout ?? DEFAULT_TIMEOUT_MS)
  const caller = randomId(random)
  const txn = { id: '', caller, born: clock.wall(), patienceMs: ABANDONED_MS }
  let locks: HeldLocks | undefined
  try {
    for (let conflicts = 1; ; conflicts++) {
      if (client.life.stopped) throw closedError()
      options.signal?.throwIfAborted()
      txn.id = `${caller}.${conflicts}`
      const attempt = new Attempt(client, options)
      const outcome = await runOnce(client, txn, attempt, run, options)
      if (outcome !== undefined) return outcome.result
      const leftMs = deadline - clock.now()
      if (leftMs <= 0) throw new RangemeshError('CONFLICT', `The transaction met a conflict ${conflicts} times, until its timeout. Nothing was changed; let it read less, or give it longer.`)
      if (conflicts !== CONFLICTS_BEFORE_LOCKING) await client.life.sleep(random() * BACKOFF_MS * Math.min(conflicts, 10))
      if (conflicts >= CONFLICTS_BEFORE_LOCKING) await (locks ??= new HeldLocks(client, txn)).take(attempt, { signal: options.signal, timeout: leftMs })
    }
  } finally {
    locks?.release()
  }
}
