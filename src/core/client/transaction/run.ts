// The caller's half of a transaction; the owners' half is in `core/peer/transaction`. Its function
// runs against an `Attempt`, which notes each read and keeps the writes back. A `Commit` then has
// the owners check that nothing read has changed, and apply the writes. After a conflict the
// function runs again. A transaction that keeps losing waits for its turn in this client
// (`contention.ts`), and then takes claims (`own-claims.ts`), which buy progress but not safety.
import type { CallOptions } from '../../../api.js'
import { closedError, RangemeshError } from '../../../errors.js'
import {
  ABANDONED_MS,
  CLAIM_MS,
  CONFLICTS_BEFORE_CLAIMING,
  CONFLICT_BACKOFF_MS,
  DEFAULT_TIMEOUT_MS,
  MAX_PATIENCE_MS,
  PATIENCE_PER_WRITE_MS
} from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { isSingleKey } from '../../../model/keys/range.js'
import type { Txn } from '../../../model/protocol/client-messages.js'
import { randomId } from '../../runtime/clock.js'
import type { Client } from '../client.js'
import { Attempt } from './attempt.js'
import { Commit } from './commit.js'
import { OwnClaims } from './own-claims.js'
import { checkReads } from './requests.js'

/** How often one attempt is committed anew because spans were cut or moved under it. */
const MAX_PLANS = 4
/** An attempt with more writes than this does not look for rivals in its own client. */
const FEW_WRITES = 64
/** Once may be chance: a slow run, beside a write that has nothing to do with it. */
const MAX_SELF_BLOCKS = 2

type Run<T> = (attempt: Attempt, dropClaims: () => void) => T | Promise<T>
/** `contended` is a key that other transactions are after as well. */
type Ending<T> = { result: T } | { contended?: Bytes }

function conflictsWithItself(): RangemeshError {
  return new RangemeshError(
    'CONFLICT',
    'The transaction conflicts with itself: its function waits for a write, made through the outer handle, to a key that it has read. Make that write through tx. Nothing was changed through tx.'
  )
}

/** All the attempts at one transaction. */
class Runner<T> {
  readonly #client: Client
  readonly #run: Run<T>
  readonly #options: CallOptions
  readonly #deadline: number
  readonly #txn: Txn
  /** The attempts that have failed, which is also the number of the present one. */
  #conflicts = 0
  /** Taken only with a turn at the contended key. Both are given up together. */
  #claims: OwnClaims | undefined
  #endTurn: (() => void) | undefined
  /** The longest that its function has run without being held up by its own claims. */
  #longestRunMs = 0
  /** How many runs in a row have gone on only once a write of this client was let through. */
  #selfBlocks = 0

  constructor(client: Client, run: Run<T>, options: CallOptions) {
    const { clock, random } = client.environment
    this.#client = client
    this.#run = run
    this.#options = options
    this.#deadline = clock.now() + (options.timeout ?? DEFAULT_TIMEOUT_MS)
    this.#txn = { id: '', caller: randomId(random), rank: 0, patienceMs: ABANDONED_MS }
  }

  get #leftMs(): number {
    return this.#deadline - this.#client.environment.clock.now()
  }

  async untilCommitted(): Promise<T> {
    try {
      for (;;) {
        this.#throwIfCalledOff()
        this.#txn.id = `${this.#txn.caller}.${this.#conflicts}`
        const attempt = new Attempt(this.#client, this.#options)
        const ending = await this.#runOnce(attempt)
        if ('result' in ending) return ending.result
        this.#conflicts++
        if (attempt.hasRecalled) this.#client.recentReads.forget()
        await this.#awaitChance(attempt, ending.contended)
      }
    } finally {
      this.#leaveLine()
    }
  }

  #leaveLine(): void {
    this.#claims?.release()
    this.#endTurn?.()
    this.#claims = this.#endTurn = undefined
  }

  /**
   * A function that takes far longer than before may be waiting for a write that its claims hold
   * up, so those are given up.
   */
  async #callFunction(attempt: Attempt): Promise<T> {
    const { environment, life, contention } = this.#client
    const claims = this.#claims
    const startedAt = environment.clock.now()
    let blocksOwnWrite = false
    const onWrite = (key: Bytes): void => {
      blocksOwnWrite ||= this.#claims?.has(key) === true
    }
    const cancel = claims && life.after(CLAIM_MS + 2 * this.#longestRunMs, () => this.#leaveLine())
    if (claims !== undefined) contention.writeListeners.add(onWrite)
    try {
      return await this.#run(attempt, () => this.#leaveLine())
    } finally {
      cancel?.()
      contention.writeListeners.delete(onWrite)
      const wasSelfBlocked = blocksOwnWrite && this.#claims === undefined
      this.#selfBlocks = wasSelfBlocked ? this.#selfBlocks + 1 : 0
      const tookMs = wasSelfBlocked ? 0 : environment.clock.now() - startedAt
      this.#longestRunMs = Math.max(this.#longestRunMs, tookMs)
    }
  }

  #throwIfCalledOff(): void {
    if (this.#client.life.stopped) throw closedError()
    this.#options.signal?.throwIfAborted()
  }

  #timedOut(): RangemeshError {
    return new RangemeshError(
      'CONFLICT',
      'The transaction met conflicts until its timeout. Nothing was changed; let it read less, or give it longer.'
    )
  }

  async #awaitChance(attempt: Attempt, contended: Bytes | undefined): Promise<void> {
    const { life, contention, environment } = this.#client
    if (this.#selfBlocks >= MAX_SELF_BLOCKS) throw conflictsWithItself()
    if (this.#leftMs <= 0) throw this.#timedOut()
    const wantsClaims = contended !== undefined || this.#conflicts >= CONFLICTS_BEFORE_CLAIMING
    if (wantsClaims && this.#claims === undefined) {
      const [firstWritten = ''] = attempt.writes.keys()
      const key = contended ?? attempt.reads.at(0)?.low ?? firstWritten
      this.#endTurn = await contention.awaitTurn(key, this.#leftMs)
      this.#throwIfCalledOff()
      if (this.#endTurn === undefined) throw this.#timedOut()
      this.#claims = new OwnClaims(this.#client, this.#txn)
    } else {
      await life.sleep(environment.random() * CONFLICT_BACKOFF_MS * Math.min(this.#conflicts, 10))
    }
    await this.#claims?.take(attempt, { signal: this.#options.signal, timeout: this.#leftMs })
  }

  async #areReadsValid({ reads, hasRecalled }: Attempt): Promise<boolean> {
    // One key read once is consistent in itself.
    if (reads.length === 1 && isSingleKey(reads[0]) && !hasRecalled) return true
    return checkReads(this.#client, this.#txn.id, reads, this.#options)
  }

  async #runOnce(attempt: Attempt): Promise<Ending<T>> {
    const hadClaims = this.#claims !== undefined
    let result: T
    try {
      result = await this.#callFunction(attempt)
    } catch (error) {
      attempt.end()
      // The function may have stumbled over a state that never existed.
      if (await this.#areReadsValid(attempt)) throw error
      return {}
    }
    attempt.end()
    const { writes, claimed } = attempt
    if (writes.size === 0) return (await this.#areReadsValid(attempt)) ? { result } : {}
    const { contention } = this.#client
    if (contention.writeListeners.size > 0)
      for (const key of writes.keys()) contention.noteWrite(key)
    const updated =
      writes.size > FEW_WRITES ? [] : [...writes.keys()].filter(key => attempt.hasRead(key))
    // A commit that is all but sure to be refused would only hold up the one whose turn it is.
    const mayQueue = !hadClaims && this.#leftMs > 0
    const contended = mayQueue
      ? updated.find(key => claimed.has(key) || contention.isBusy(key))
      : undefined
    if (contended !== undefined) return { contended }
    return contention.whileUpdating(updated, () => this.#commit(attempt, result))
  }

  async #commit(attempt: Attempt, result: T): Promise<Ending<T>> {
    const { clock } = this.#client.environment
    const txn = this.#txn
    for (let plans = 1; ; plans++) {
      const startedAt = clock.now()
      const wantedMs = txn.patienceMs + attempt.writes.size * PATIENCE_PER_WRITE_MS
      const patienceMs = Math.min(MAX_PATIENCE_MS, wantedMs)
      const id = `${txn.id}.${plans}`
      const commit = new Commit(this.#client, { ...txn, id, patienceMs }, attempt, this.#options)
      const verdict = await commit.run()
      // Where commits are slow, the next would be taken for abandoned again.
      txn.patienceMs = Math.max(txn.patienceMs, 2 * (clock.now() - startedAt))
      if (verdict === 'done') return { result }
      if (verdict === 'conflict' || plans === MAX_PLANS) return { contended: commit.contended }
    }
  }
}

/** Runs `run` until it commits, or conflicts have used up the timeout. */
export function runTransaction<T>(client: Client, run: Run<T>, options: CallOptions): Promise<T> {
  return new Runner(client, run, options).untilCommitted()
}
