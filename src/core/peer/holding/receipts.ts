import { ITEM_BYTES, MAX_RECEIPT_BYTES, STEP_KEYS, TICKET_MEMORY_MS } from '../../../limits.js'
import { bytesOfBounds, covers, overlaps, type Range, without } from '../../../model/keys/range.js'
import { type Receipt, ReceiptShape, type Ticket } from '../../../model/protocol/batch.js'
import type { Keeper } from '../../runtime/accounts.js'
import type { Clock } from '../../runtime/clock.js'
import type { RecordWrite, Store } from '../../runtime/store.js'
import { readRecords, record } from '../records.js'

const PREFIX = 'receipt/'
/** A receipt for no keys still carries its client's floor. */
const NO_KEYS: Range = { low: '', high: '' }

const OVERHEAD_BYTES = 300
const RESULT_BYTES = 50

/** A receipt, the name of its record, and the bytes that it counts for. */
interface Kept {
  name: string
  receipt: Receipt
  bytes: number
}

/** What is remembered of one client. */
interface Session {
  /** The client has finished with every request below this number. It never falls. */
  floor: number
  /** When its last receipt came. A session that stays idle is forgotten whole. */
  touchedAt: number
  /** The sum over `requests`. */
  bytes: number
  /** By request number. A request that was applied in parts has a receipt for each. */
  requests: Map<number, Kept[]>
}

/** Whether `a` tells all that `b` does, which is of the same request. */
function tellsAllOf(a: Receipt, b: Receipt): boolean {
  if (a.floor < b.floor) return false
  if (b.high === '') return true
  return covers(a, b) && a.ok === b.ok && JSON.stringify(a.results) === JSON.stringify(b.results)
}

/** Which write requests have been applied to which keys, so that a retry is not applied again. */
export class Receipts {
  readonly #clock: Clock
  readonly #keeper: Keeper
  readonly #sessions = new Map<string, Session>()
  /** The highest number in the name of a record. */
  #count = 0

  constructor(clock: Clock, keeper: Keeper) {
    this.#keeper = keeper
    this.#clock = clock
  }

  async load(store: Store): Promise<void> {
    for (const [name, receipt] of await readRecords(store, PREFIX, ReceiptShape)) {
      this.#count = Math.max(this.#count, Number(name.slice(PREFIX.length)))
      this.#keep(name, receipt)
    }
  }

  #keep(name: string, receipt: Receipt): Session {
    let session = this.#sessions.get(receipt.session)
    if (session === undefined) {
      session = { floor: 0, touchedAt: 0, bytes: 0, requests: new Map() }
      this.#sessions.set(receipt.session, session)
      this.#keeper.charge(receipt.session, ITEM_BYTES)
    }
    session.floor = Math.max(session.floor, receipt.floor)
    session.touchedAt = this.#clock.now()
    const bytes =
      OVERHEAD_BYTES + bytesOfBounds(receipt) + RESULT_BYTES * (receipt.results?.length ?? 0)
    session.bytes += bytes
    this.#keeper.charge(receipt.session, bytes)
    const earlier = session.requests.get(receipt.n) ?? []
    earlier.push({ name, receipt, bytes })
    session.requests.set(receipt.n, earlier)
    return session
  }

  add(receipt: Receipt, records: RecordWrite[]): void {
    const name = PREFIX + ++this.#count
    records.push(record(name, receipt))
    const session = this.#keep(name, receipt)
    for (const [n, kept] of session.requests) {
      if (n >= session.floor) break
      this.#erase(session, kept, records)
      session.requests.delete(n)
    }
  }

  /** Whether the client has finished with this request, which therefore is a stray. */
  isSpent({ session, n }: Ticket): boolean {
    return n < (this.#sessions.get(session)?.floor ?? 0)
  }

  /**
   * Whether the client has too many receipts here for another, and has not finished with any of
   * them; or its account has no room.
   */
  isFull({ session: id, n, floor }: Ticket): boolean {
    if (!this.#keeper.fits(id, ITEM_BYTES)) return true
    const session = this.#sessions.get(id)
    if (session === undefined || session.bytes <= MAX_RECEIPT_BYTES) return false
    return floor <= session.floor && n > session.floor && !session.requests.has(n)
  }

  /** The clients whose ids start with `prefix` can send nothing again. */
  giveUpAllOf(prefix: string): void {
    for (const [id, session] of this.#sessions) {
      if (id.startsWith(prefix)) session.touchedAt = -Infinity
    }
  }

  of({ session, n }: Ticket): Receipt[] {
    const kept = this.#sessions.get(session)?.requests.get(n) ?? []
    return kept.map(({ receipt }) => receipt)
  }

  /**
   * All that a new holder of `range` has to know. A receipt goes whole, also where it reaches
   * beyond: the retry of a `clear` learns from it how far the first attempt got, and goes on from
   * there.
   */
  within(range: Range): Receipt[] {
    return [...this.#sessions].flatMap(([id, { floor, requests }]) => {
      const receipts = [...requests.values()]
        .flat()
        .map(kept => kept.receipt)
        .filter(receipt => receipt.n >= floor && receipt.high !== '' && overlaps(receipt, range))
      return [{ session: id, n: floor, floor, ...NO_KEYS, ok: true }, ...receipts]
    })
  }

  /**
   * Takes another holder's receipts for `range` in place of its own, which may stem from a batch
   * that was never completed.
   */
  replace(range: Range, receipts: Receipt[], records: RecordWrite[]): void {
    const isWithin = (receipt: Receipt): boolean => receipt.high !== '' && overlaps(receipt, range)
    for (const session of this.#sessions.values()) {
      for (const n of [...session.requests.keys()]) {
        for (const receipt of this.#remove(session, n, isWithin, records)) {
          const rests = [...without(receipt, range), NO_KEYS]
          for (const rest of rests) this.#merge({ ...receipt, ...rest }, records)
        }
      }
    }
    for (const receipt of receipts) {
      const isNews =
        receipt.high !== '' || receipt.floor > (this.#sessions.get(receipt.session)?.floor ?? 0)
      if (isNews) this.#merge(receipt, records)
    }
  }

  /** Keeps no receipt beside one that tells as much, or they would multiply with each handover. */
  #merge(receipt: Receipt, records: RecordWrite[]): void {
    const session = this.#sessions.get(receipt.session)
    if (session !== undefined) {
      if (this.of(receipt).some(other => tellsAllOf(other, receipt))) return
      this.#remove(session, receipt.n, other => tellsAllOf(receipt, other), records)
    }
    this.add(receipt, records)
  }

  expire(records: RecordWrite[]): void {
    for (const [id, session] of this.#sessions) {
      if (this.#clock.now() - session.touchedAt < TICKET_MEMORY_MS) continue
      for (const [n, kept] of session.requests) {
        // The rest goes with the next tick.
        if (records.length >= STEP_KEYS) return
        this.#erase(session, kept, records)
        session.requests.delete(n)
      }
      this.#sessions.delete(id)
      this.#keeper.charge(id, -ITEM_BYTES)
    }
  }

  /** Deletes their records, and takes them off the session's count of bytes. */
  #erase(session: Session, gone: readonly Kept[], records: RecordWrite[]): void {
    for (const { name, bytes, receipt } of gone) {
      records.push([name, null])
      session.bytes -= bytes
      this.#keeper.charge(receipt.session, -bytes)
    }
  }

  /** Takes the receipts of request `n` that `match` out of the session, and returns them. */
  #remove(
    session: Session,
    n: number,
    match: (receipt: Receipt) => boolean,
    records: RecordWrite[]
  ): Receipt[] {
    const all = session.requests.get(n) ?? []
    const removed = all.filter(({ receipt }) => match(receipt))
    if (removed.length === 0) return []
    const kept = all.filter(({ receipt }) => !match(receipt))
    session.requests.set(n, kept)
    this.#erase(session, removed, records)
    return removed.map(({ receipt }) => receipt)
  }
}
