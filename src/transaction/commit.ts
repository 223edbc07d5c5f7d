// The caller's part in a commit. Writes outside the anchor's span first become intents, which hold off
// every other writer. One request to the anchor's owner then decides, and the intents are resolved after
// the caller has its answer. A read that no intent protects is checked once all the intents are in place.
import type { CallOptions } from '../api.js'
import { abortable } from '../client/abort.js'
import { type Client, fullError, type RawWrite } from '../client/client.js'
import { byKey, byRange, scatterAll } from '../client/scatter.js'
import { hasCode, RangemeshError } from '../errors.js'
import type { Bytes } from '../keys/bytes.js'
import { pack } from '../keys/packed.js'
import { after, contains, covers } from '../keys/range.js'
import type { Read, Txn } from '../protocol/client-messages.js'

const columns = (writes: readonly RawWrite[]): { keys: string, values: string } => ({ keys: pack(writes.map(write => write.key)), values: pack(writes.map(write => write.value)) })

/** Whether nothing that was read has changed. */
export async function checkReads ({ router }: Client, txn: string, reads: Read[], options: CallOptions): Promise<boolean> {
  let hold = true
  await scatterAll(reads, router.effort(options), byRange<Read>(router.map), async (pointer, part, effort) => {
    const answer = await router.ask(pointer, { type: 'check', txn, reads: part }, effort)
    if (answer?.type === 'conflict') hold = false
    return answer === undefined && hold ? part : []
  })
  return hold
}

export async function askOutcome ({ router }: Client, txn: string, anchor: Bytes): Promise<boolean> {
  return (await router.insist(() => router.map.at(anchor), { type: 'decide', txn, anchor }, {})).committed
}

export function resolveIntents ({ router }: Client, txn: string, keys: Bytes[], committed: boolean): Promise<void> {
  return scatterAll(keys, router.effort({}), byKey<Bytes>(router.map, key => key), async (pointer, part, effort) => {
    return await router.ask(pointer, { type: 'resolve', txn, keys: pack(part), committed }, effort) === undefined ? part : []
  })
}

/** The outcome may go only after the last intent: an intent without one counts as aborted. */
export async function finish (client: Client, txn: string, anchor: Bytes, pending: Bytes[]): Promise<void> {
  await resolveIntents(client, txn, pending, true)
  await client.router.insist(() => client.router.map.at(anchor), { type: 'release', txn, anchor }, {})
}

/** Unless `done`, nothing has been or will be written. After a `misfit` the map is corrected, and the reads may still hold. */
export type Verdict = 'done' | 'conflict' | 'misfit'

/** Commits one attempt that has writes. */
export class Commit {
  readonly #client: Client
  readonly #txn: Txn
  readonly #options: CallOptions
  readonly #reads: Read[]
  readonly #writes: RawWrite[]
  readonly #anchor: Bytes
  /** The reads of single keys that are also written. */
  readonly #readsOfWritten = new Map<Bytes, Read>()

  constructor (client: Client, txn: Txn, reads: Read[], writes: ReadonlyMap<Bytes, Bytes | null>, options: CallOptions) {
    this.#client = client
    this.#txn = txn
    this.#options = options
    this.#reads = reads
    this.#writes = [...writes].map(([key, value]) => ({ key, value }))
    this.#anchor = this.#writes[0].key
    for (const read of reads) if (read.high === after(read.low) && writes.has(read.low) && !this.#readsOfWritten.has(read.low)) this.#readsOfWritten.set(read.low, read)
  }

  async run (): Promise<Verdict> {
    const home = this.#client.router.map.at(this.#anchor)
    const farWrites = this.#writes.filter(write => !contains(home, write.key))
    const nearReads = this.#reads.filter(read => covers(home, read))
    if (farWrites.length === 0 && nearReads.length === this.#reads.length) return this.#decide(this.#writes, this.#reads, [], 0)
    const unguarded = this.#reads.filter(read => this.#readsOfWritten.get(read.low) !== read)
    if (unguarded.every(read => covers(home, read))) return this.#twoPhase(farWrites, [], this.#writes.filter(write => contains(home, write.key)), nearReads)
    return this.#twoPhase(this.#writes, unguarded, [], [])
  }

  async #twoPhase (intents: RawWrite[], checked: Read[], writes: RawWrite[], reads: Read[]): Promise<Verdict> {
    const client = this.#client
    const { id } = this.#txn
    const pending = intents.map(intent => intent.key)
    const since = await this.#anchorSeq()
    let outcome: Verdict | 'unknown' = 'conflict'
    try {
      const isPrepared = await this.#prepare(intents) && await checkReads(client, id, checked, this.#options)
      if (!isPrepared) return 'conflict'
      outcome = 'unknown'
      return outcome = await this.#decide(writes, reads, pending, since)
    } catch (error) {
      if (outcome === 'unknown' || !hasCode(error, 'OUTCOME_UNKNOWN')) throw error
      throw new RangemeshError('UNAVAILABLE', 'A peer did not answer in time, so the transaction was given up. Nothing was changed; try again.', { cause: error })
    } finally {
      if (outcome !== 'unknown') client.chore(outcome === 'done' ? finish(client, id, this.#anchor, pending) : resolveIntents(client, id, pending, false))
    }
  }

  /** A batch of the anchor's span from before the first intent. Whoever gives the transaction up for dead fences it in a later one. */
  #anchorSeq (): Promise<number> | number {
    const read = this.#reads.findLast(read => contains(read, this.#anchor))
    return read?.seq ?? abortable(this.#options.signal, () => new Promise((resolve, reject) => this.#client.read(this.#anchor, this.#options, (_, seq) => resolve(seq), reject)))
  }

  async #prepare (intents: RawWrite[]): Promise<boolean> {
    const { router, tickets } = this.#client
    let isPrepared = true
    await tickets.use(ticket => scatterAll(intents, router.effort(this.#options), byKey(router.map, write => write.key), async (pointer, part, effort) => {
      const reads = part.flatMap(write => this.#readsOfWritten.get(write.key) ?? [])
      const answer = await router.ask(pointer, { type: 'prepare', ticket, txn: this.#txn, anchor: this.#anchor, reads, ...columns(part) }, effort)
      if (answer?.type === 'full') throw fullError(answer.name)
      if (answer?.type === 'conflict') isPrepared = false
      return answer === undefined && isPrepared ? part : []
    }))
    return isPrepared
  }

  async #decide (writes: RawWrite[], reads: Read[], pending: Bytes[], since: number): Promise<Verdict> {
    const { router, tickets } = this.#client
    const anchor = this.#anchor
    const answer = await tickets.use(ticket => {
      return router.insist(() => router.map.at(anchor), { type: 'commit', ticket, txn: this.#txn, anchor, reads, pending: pack(pending), since, ...columns(writes) }, this.#options)
    })
    if (answer.type === 'misfit') await router.locate(router.map.at(anchor).owner)
    if (answer.type !== 'full') return answer.type
    this.#client.chore(resolveIntents(this.#client, this.#txn.id, pending, false))
    throw fullError(answer.name)
  }
}
