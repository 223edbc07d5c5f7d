import { type Account, Pool } from '../../../core/client/layer-host.js'
import { RangemeshError } from '../../../errors.js'
import { STEP_BYTES } from '../../../limits.js'
import { type Pace, SLICE_WORK } from '../../pace.js'
import {
  GUARANTEED_MEMORY_SHARE,
  PIECES_IN_A_STEP,
  SCRATCH_BYTES,
  SESSION_BYTES,
  SLOW_STEP_MS,
  WORKER_MEMORY_BYTES
} from '../limits.js'
import type { Meter } from '../storage/meter.js'
import { Turns } from '../turns.js'
import { ScratchDisk } from './disk.js'
import type { WorkerInit } from './init.js'
import { SpillFile } from './spill-file.js'

/** What all the channels of a worker draw on. */
export class Stocks {
  /** Memory for rows that could spill instead. */
  readonly rows: Pool
  readonly disk: ScratchDisk
  peakRowBytes = 0
  readonly #pages = new WeakMap<Account, Turns>()

  constructor(init: Pick<WorkerInit, 'spillDir' | 'memoryBytes' | 'scratchBytes'>) {
    this.rows = new Pool(init.memoryBytes ?? WORKER_MEMORY_BYTES)
    this.disk = new ScratchDisk(init.spillDir, init.scratchBytes ?? SCRATCH_BYTES)
  }

  /**
   * A worker reads as its peer, and so in one line with the peer's application. A caller has one
   * step's pages in that line, however many queries it runs.
   */
  pagesOf(account: Account): Turns {
    const pages = this.#pages.get(account) ?? new Turns(PIECES_IN_A_STEP)
    this.#pages.set(account, pages)
    return pages
  }
}

/**
 * The turns, memory and spill file of one channel, all on its caller's account. `dispose` gives
 * everything back, whatever state the query is in.
 */
export class Scratch implements Meter {
  readonly file: SpillFile
  readonly #stocks: Stocks
  readonly #account: Account
  readonly #signal: AbortSignal
  #keptBytes = 0
  /** The part of those that is rows. */
  #rowBytes = 0

  constructor(stocks: Stocks, account: Account, signal: AbortSignal) {
    if (!account.take(SESSION_BYTES)) throw overdrawn()
    this.#stocks = stocks
    this.#account = account
    this.#signal = signal
    this.file = new SpillFile(stocks.disk, account.id, signal)
  }

  readonly pace: Pace = async work => {
    const account = this.#account
    await account.run(() => {
      if (!this.#signal.aborted) account.charge(0, (work * STEP_BYTES) / SLICE_WORK)
    })
    this.#signal.throwIfAborted()
  }

  /** Await this before a step that fills a turn of the event loop by itself. */
  ownTurn(): Promise<void> {
    return this.pace(SLICE_WORK)
  }

  async reading<T>(count: number, read: () => Promise<T>): Promise<T> {
    const endTurn = await this.#stocks.pagesOf(this.#account).take(count, this.#signal)
    const slow = setTimeout(endTurn, SLOW_STEP_MS)
    try {
      return await read()
    } finally {
      clearTimeout(slow)
      endTurn()
    }
  }

  /** For what cannot spill. */
  keep(bytes: number): void {
    this.#signal.throwIfAborted()
    if (bytes > 0 && !this.#account.fits(bytes)) throw overdrawn()
    this.#keptBytes += bytes
    this.#account.resize(bytes)
  }

  free(bytes: number): void {
    // A reader may come here after `dispose` has given everything back.
    const kept = Math.min(bytes, this.#keptBytes)
    this.#keptBytes -= kept
    this.#account.resize(-kept)
  }

  /** Whether `bytes` more of rows would keep the caller within this share of what it can get. */
  hasRoom(bytes: number, share = 1): boolean {
    const { rows } = this.#stocks
    const held = rows.heldBy(this.#account.id)
    const mostBytes = (rows.size - rows.total + held) / 2
    // Rows leave as much again in the account, for what cannot spill.
    return held + bytes <= mostBytes * share && this.#account.fits(held + 2 * bytes)
  }

  /** Whether a hash table that holds so much may take more. */
  mayGrow(heldBytes: number, moreBytes: number): boolean {
    const guaranteedBytes = this.#stocks.rows.size * GUARANTEED_MEMORY_SHARE
    return this.hasRoom(moreBytes) || heldBytes + moreBytes <= guaranteedBytes
  }

  /** For rows that `hasRoom` or `mayGrow` has let in. */
  keepRows(bytes: number): void {
    const stocks = this.#stocks
    this.keep(bytes)
    this.#rowBytes += bytes
    stocks.rows.add(this.#account.id, bytes)
    stocks.peakRowBytes = Math.max(stocks.peakRowBytes, stocks.rows.total)
  }

  freeRows(bytes: number): void {
    const held = Math.min(bytes, this.#rowBytes)
    this.#rowBytes -= held
    this.#stocks.rows.add(this.#account.id, -held)
    this.free(held)
  }

  async dispose(): Promise<void> {
    this.freeRows(this.#rowBytes)
    this.free(this.#keptBytes)
    this.#account.give(SESSION_BYTES)
    await this.file.close()
  }
}

function overdrawn(): RangemeshError {
  return new RangemeshError(
    'UNAVAILABLE',
    "The queries of this caller have used up its share of the peer's memory. Finish or cancel some, and try again."
  )
}
