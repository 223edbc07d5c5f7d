import type { CallOptions } from '../../../api.js'
import { CALL_MS, CLAIM_MS, REQUEST_BYTES, STEP_KEYS } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { RangeSet } from '../../../model/keys/range-set.js'
import { bytesOfBounds, hull, only, type Range } from '../../../model/keys/range.js'
import type { Txn } from '../../../model/protocol/client-messages.js'
import type { Client } from '../client.js'
import type { Answer } from '../router.js'
import { byKey, byRange, scatter } from '../scatter.js'
import type { Attempt } from './attempt.js'

/** The claims of one transaction that keeps meeting conflicts. They are renewed while it runs. */
export class OwnClaims {
  readonly #client: Client
  readonly #txn: Txn
  /** Every owner that was asked for a claim, answered or not. Each is told of the release. */
  readonly #owners = new Set<string>()
  /** Covers all that the failed attempts have touched. */
  #set = new RangeSet([])
  #isReleased = false
  #stopRenewing: (() => void) | undefined

  constructor(client: Client, txn: Txn) {
    this.#client = client
    this.#txn = { ...txn }
  }

  get #ranges(): Range[] {
    return this.#set.ranges
  }

  /**
   * Resolves once no earlier transaction wants any of what `attempt` touched, or at the timeout.
   */
  async take(attempt: Attempt, options: CallOptions): Promise<void> {
    const isFirst = this.#ranges.length === 0
    const touched = [...this.#ranges, ...attempt.reads, ...Array.from(attempt.writes.keys(), only)]
    this.#set = new RangeSet(this.#fewEnough(touched))
    const isGranted = isFirst && (await this.#enterLine(options))
    const renew = (): Promise<unknown> => this.#claim({ timeout: CLAIM_MS / 4 })
    this.#stopRenewing ??= this.#client.life.every(CLAIM_MS / 2, renew)
    if (!isGranted) await this.#claim(options)
  }

  has(key: Bytes): boolean {
    return this.#set.has(key)
  }

  /** What would not fit a request is claimed as one range in each span. */
  #fewEnough(ranges: Range[]): Range[] {
    const bytes = ranges.reduce((sum, range) => sum + bytesOfBounds(range), 0)
    if (ranges.length <= STEP_KEYS && bytes <= REQUEST_BYTES) return ranges
    const { map } = this.#client.router
    return Array.from(byKey<Range>(map, range => range.low)(ranges).values(), hull)
  }

  /**
   * Each owner gives a place behind all that it knows of, and the last of these holds everywhere.
   * So all owners agree on the order, and no clock has a say in it. True if that took the claims
   * too.
   */
  async #enterLine(options: CallOptions): Promise<boolean> {
    const isOneSpan = this.#client.router.map.within(hull(this.#ranges)).length === 1
    const answers = await this.#claim(options, isOneSpan ? 'waiting' : 'now')
    for (const answer of answers) {
      if (answer.type === 'entered') this.#txn.rank = Math.max(this.#txn.rank, answer.rank)
    }
    return answers.length === 1 && answers[0].type === 'entered' && answers[0].isFirst
  }

  /** Claims only buy progress, so failing to get one is no error. */
  async #claim(options: CallOptions, enter?: 'now' | 'waiting'): Promise<Array<Answer<'claim'>>> {
    const { router } = this.#client
    const answers: Array<Answer<'claim'>> = []
    await scatter(
      this.#ranges,
      router.retries(options),
      byRange(router.map),
      async (pointer, ranges, retries) => {
        if (this.#isReleased) return []
        this.#owners.add(pointer.owner)
        const request = { type: 'claim' as const, txn: { ...this.#txn }, ranges, enter }
        const answer = await router.ask(pointer, request, retries)
        if (answer === undefined) return ranges
        answers.push(answer)
        return []
      },
      () => {}
    )
    return answers
  }

  release(): void {
    const { network } = this.#client.environment
    const unclaim = { type: 'unclaim' as const, caller: this.#txn.caller }
    this.#isReleased = true
    this.#stopRenewing?.()
    this.#owners.delete('')
    void this.#client.inBackground(
      Promise.all([...this.#owners].map(owner => network.request(owner, unclaim, CALL_MS)))
    )
  }
}
