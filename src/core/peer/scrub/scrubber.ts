// Checksums catch a value that has changed on disk, but not a key that has gone or come back. So
// each owner compares its spans with their copies, a page at a time, and writes anew the keys on
// which they differ. It never replaces a whole copy, which may have the only good one of some key.
import { OWNER_WAIT_MS, PAGE_BYTES, PAGE_KEYS, SCRUB, STEP_KEYS } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { compareKeys, intersect, only, type Range, without } from '../../../model/keys/range.js'
import { describeRange } from '../../../model/keys/spaces.js'
import { holdersOf, nameOf, type Size } from '../../../model/layout/layout.js'
import { partsOf } from '../../../model/protocol/parts.js'
import type { Load } from '../../../model/protocol/peer-messages.js'
import { stepKeysOf } from '../../runtime/environment.js'
import { coveredBy, type Page, sizeOfWrites } from '../../runtime/store.js'
import { untilReadable } from '../../runtime/until-readable.js'
import type { Needs } from '../context.js'
import type { Command } from '../owning/command.js'
import type { Ownership } from '../owning/ownership.js'
import type { Ownerships } from '../owning/ownerships.js'
import { type Context as Comparing, findDisputes, type Finding, writtenSince } from './disputes.js'
import { byAccounts, type Dispute, commonValue, surplusWith } from './verdict.js'

type Context = Comparing &
  Needs<'accounts' | 'clock' | 'life' | 'log' | 'reached' | 'stepKeys' | 'view'>

interface Repair extends Dispute {
  value: Bytes | null
}

export class Scrubber {
  readonly #context: Context
  readonly #ownerships: Ownerships
  /** The key at which the pass goes on, and the pauses that its pages have earned so far. */
  #low: Bytes = ''
  #workMs = 0
  /** Infinity while a page is under way. */
  #dueAt: number
  /** What this peer's store has beyond its accounts. Ordinary writes change both alike. */
  #surpluses = new WeakMap<Ownership, Size>()
  /** By the member whose disk was wrong. */
  readonly #repaired = new Map<string, { keys: number; at: number }>()

  constructor(context: Context, ownerships: Ownerships) {
    this.#context = context
    this.#ownerships = ownerships
    this.#dueAt = context.clock.now() + this.#restMs / 3
  }

  get repairs(): NonNullable<Load['repairs']> {
    const now = this.#context.clock.now()
    return Array.from(this.#repaired, ([id, { keys, at }]) => {
      return { id, keys, isRecent: now - at < SCRUB.reportMs }
    })
  }

  /** Where steps are short so is the rest: a simulation's passes then meet its faults. */
  get #restMs(): number {
    return stepKeysOf(this.#context) < STEP_KEYS ? SCRUB.pageMs : SCRUB.restMs
  }

  tick(): void {
    const { clock, life } = this.#context
    if (clock.now() < this.#dueAt) return
    this.#dueAt = Infinity
    const step = untilReadable(life, () => this.#step())
    life.spawn(step.then((pauseMs = 0) => (this.#dueAt = clock.now() + pauseMs)))
  }

  /** Checks one page. Resolves to the pause before the next. */
  async #step(): Promise<number> {
    const low = this.#low
    const ownership = this.#ownerships.all
      .filter(({ span }) => span.copies.length > 0 && (span.high === null || span.high > low))
      .sort((a, b) => compareKeys(a.span.low, b.span.low))
      .at(0)
    if (ownership === undefined) return this.#endPass()
    if (!ownership.isOpen || ownership.isMoving) return SCRUB.pageMs
    const rest = intersect(ownership.span, { low, high: null })
    const finding = await findDisputes(this.#context, ownership, rest)
    if (finding === undefined) return SCRUB.pageMs
    const hasRepaired = await this.#repair(ownership, finding)
    const { keys, bytes } = sizeOfWrites(finding.page)
    const pauseMs = SCRUB.pageMs * Math.min(1, Math.max(keys / PAGE_KEYS, bytes / PAGE_BYTES))
    this.#workMs += pauseMs
    if (finding.high === null) return this.#endPass()
    this.#low = finding.high
    return hasRepaired ? 0 : pauseMs
  }

  #endPass(): number {
    const restMs = Math.max(this.#restMs, SCRUB.restFactor * this.#workMs)
    this.#surpluses = new WeakMap()
    this.#low = ''
    this.#workMs = 0
    return restMs
  }

  async #repair(ownership: Ownership, finding: Finding): Promise<boolean> {
    const { accounts, clock } = this.#context
    const needsAccounts = finding.disputes.some(dispute => commonValue(dispute) === undefined)
    // A count serves one run of damaged pages. An older one would miss what was lost since.
    if (!needsAccounts) this.#surpluses.delete(ownership)
    else if (!this.#surpluses.has(ownership)) await this.#count(ownership)
    const bytesOf = ({ key, values }: Dispute): number =>
      key.length + Math.max(...values.map(value => value?.length ?? 0))
    let hasRepaired = false
    for (const part of partsOf(finding.disputes, PAGE_KEYS, bytesOf)) {
      const call = { account: accounts.own, deadline: clock.now() + OWNER_WAIT_MS }
      const bytes = part.reduce((sum, dispute) => sum + bytesOf(dispute), 0)
      const command = this.#mending(ownership, { ...finding, disputes: part }, bytes)
      const repairs = await ownership.pipeline.submit(command, call)
      if (!Array.isArray(repairs)) break
      this.#report(ownership, repairs)
      hasRepaired ||= repairs.length > 0
    }
    return hasRepaired
  }

  /** Its `preview` puts it first in its batch, where watches can be kept from seeing writes. */
  #mending(ownership: Ownership, finding: Finding, bytes: number): Command<Repair[]> {
    return {
      bytes,
      preview: only(finding.disputes[0].key),
      apply: builder => {
        const written = writtenSince(ownership, finding, finding.seq)
        // A copy may have read a later value than the owner, and no repair may undo a write.
        const isAsItWas = ({ key }: Dispute): boolean =>
          written?.has(key) === false && builder.intentAt(key) === undefined
        const repairs = finding.disputes.filter(isAsItWas).flatMap(it => this.#judge(ownership, it))
        // Watches are told only of what reads will now give otherwise.
        const isNews = ({ values, value }: Repair): boolean => values[0] !== value
        for (const { key, value } of repairs.filter(it => !isNews(it))) builder.repeat(key, value)
        for (const { key, value } of repairs.filter(isNews)) builder.correct(key, value)
        return repairs
      }
    }
  }

  #judge(ownership: Ownership, dispute: Dispute): Repair[] {
    const surplus = this.#surpluses.get(ownership)
    const majority = commonValue(dispute)
    const value = majority === undefined ? surplus && byAccounts(surplus, dispute) : majority
    if (value === undefined) return []
    if (surplus !== undefined) this.#surpluses.set(ownership, surplusWith(surplus, dispute, value))
    return [{ ...dispute, value }]
  }

  /** Reads the whole span as it was at one moment. */
  async #count(ownership: Ownership): Promise<void> {
    const { store, accounts } = this.#context
    let isLost = false
    const start = await ownership.inspect(() => {
      return { size: ownership.replica.size, pin: store.pin(() => (isLost = true)) }
    })
    if (start === undefined) return
    const surplus = { keys: -start.size.keys, bytes: -start.size.bytes }
    try {
      for (let rest: Range | undefined = ownership.span; rest !== undefined;) {
        const range: Range = rest
        const read = (): Promise<Page> | undefined =>
          isLost ? undefined : start.pin.page(range, { limit: PAGE_KEYS, maxBytes: PAGE_BYTES })
        const page: Page | undefined = await accounts.own.run(read)
        if (page === undefined || ownership.isOver) return
        surplus.keys += page.keys.length
        surplus.bytes += sizeOfWrites(page).bytes
        rest = without(range, coveredBy(page, range)).at(0)
      }
      this.#surpluses.set(ownership, surplus)
    } finally {
      start.pin.release()
    }
  }

  #report({ span }: Ownership, repairs: Repair[]): void {
    const { clock, log, reached, view } = this.#context
    for (const [at, id] of holdersOf(span).entries()) {
      const wrong = repairs.filter(({ values, value }) => values[at] !== value).length
      if (wrong === 0) continue
      const keys = (this.#repaired.get(id)?.keys ?? 0) + wrong
      this.#repaired.set(id, { keys, at: clock.now() })
      reached?.(at === 0 ? 'repaired its own keys' : 'repaired keys of a copy')
      const count = wrong === 1 ? '1 key' : `${wrong} keys`
      log(
        `Repaired ${count} of ${describeRange(span)} in which ${nameOf(view.layout, id)} differed from the other holders. Check its disk.`
      )
    }
  }
}
