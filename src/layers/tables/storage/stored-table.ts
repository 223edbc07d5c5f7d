import * as v from 'valibot'
import type { CallOptions, Mesh, Reader, Snapshot, Space, Transaction } from '../../../api.js'
import { layerHostOf, lendSnapshot } from '../../../core/client/layer-host.js'
import { hasCode, invalid, RangemeshError } from '../../../errors.js'
import type { Cell, Grid } from '../grid/grid.js'
import { DELTAS_IN_A_FOLD, MAX_EDIT_ATTEMPTS, MAX_SURVEY_ATTEMPTS } from '../limits.js'
import { catalogOf, clearTable } from './catalog.js'
import {
  catalogKeys,
  type Definition,
  deltaKey,
  type Directory,
  DirectorySchema,
  parseRecord,
  ROWS_ENCODINGS,
  rowsSpace,
  type Sizes,
  SizesSchema,
  TallySchema
} from './format.js'
import { Tally } from './tally.js'

/** The directory with its sizes. While others write, the sizes are estimates. */
export interface Survey {
  directory: Directory
  /**
   * A cell that is not in `tally.cells` was certainly empty at one moment of the survey, the same
   * for all cells.
   */
  tally: Tally
  /** The keys of the changes that have yet to be folded into the sizes. */
  deltas: string[]
  /** The number of moves so far. `tally.cells` has the cells of all the rows at that point. */
  moves: number
}

/**
 * What a transaction that writes rows works with. It commits only if the directory is still the
 * same.
 */
export interface Edit {
  directory: Directory
  rows: Transaction
  delta: Tally
  /** The number of moves so far. With this, it commits only if no other row has moved either. */
  moves: () => Promise<number>
  setMoves: (moves: number) => void
}

export interface EditOptions {
  /**
   * It follows others of the same call, and waits out a stall of the mesh for longer: giving up
   * would leave that call half done.
   */
  followsOthers?: boolean
  /**
   * The directory is checked after the commit, since a read at another owner makes intents of all
   * the writes. Only for a table without a grid, whose directory changes only when it is dropped.
   */
  isBlind?: boolean
}

export function gridsOf({ previous, grid }: Directory): Grid[] {
  return previous === null ? [grid] : [previous, grid]
}

export function sizesOf({ tally }: Survey): Map<Cell, number> {
  return new Map([...tally.cells].filter(([, rows]) => rows > 0))
}

/** One table's records in the mesh. */
export class StoredTable {
  readonly handle: Mesh
  readonly definition: Definition
  readonly rows: Space
  /** With this, a worker reads the same snapshot, if there is one. */
  readonly loan: string | undefined
  readonly #catalog: Space<string, unknown>
  readonly #keys: ReturnType<typeof catalogKeys>
  #known: Directory | undefined

  /** The table of a worker's share. */
  static borrowed(
    handle: Mesh,
    { table, loan }: { table: Definition; loan?: string }
  ): StoredTable {
    const snapshot = loan === undefined ? undefined : layerHostOf(handle).borrowSnapshot(loan)
    return new StoredTable(handle, table, snapshot)
  }

  /** With a `snapshot` it is only for queries, whose reads all go there. */
  constructor(handle: Mesh, definition: Definition, snapshot?: Snapshot) {
    const space = rowsSpace(definition.id)
    this.handle = handle
    this.definition = definition
    this.rows = {
      ...handle.space(space, ROWS_ENCODINGS),
      ...snapshot?.space(space, ROWS_ENCODINGS)
    }
    this.loan = snapshot && lendSnapshot(snapshot)
    this.#catalog = catalogOf(handle, snapshot)
    this.#keys = catalogKeys(definition.id)
  }

  /** The directory as last seen, which may be out of date. */
  async knownDirectory(call: CallOptions): Promise<Directory> {
    return this.#known ?? (await this.#current(this.#catalog, call))
  }

  /**
   * Whether every row has been where `directory` says since it was read. The end of a move changes
   * nothing in that.
   */
  async stillHolds(directory: Directory, call: CallOptions): Promise<boolean> {
    const { version } = await this.#current(this.#catalog, call)
    return (
      version === directory.version ||
      (directory.previous !== null && version === directory.version + 1)
    )
  }

  /**
   * Sizes change by a record of their own for each transaction. If writers added to shared
   * counters, each would conflict with all the others.
   */
  async edit<T>(
    change: (edit: Edit) => T | Promise<T>,
    call: CallOptions,
    { followsOthers = false, isBlind = false }: EditOptions = {}
  ): Promise<T> {
    const run = async (tx: Transaction<string, unknown>): Promise<T> =>
      await this.editIn(tx, change, isBlind ? await this.knownDirectory(call) : undefined)
    const result = await this.#commit(run, call, followsOthers)
    if (isBlind) await this.#sweepIfDropped(call)
    return result
  }

  /** `tx` is in the space of the catalog. A `directory` that is given is not checked. */
  async editIn<T>(
    tx: Transaction<string, unknown>,
    change: (edit: Edit) => T | Promise<T>,
    directory?: Directory
  ): Promise<T> {
    const delta = new Tally()
    const result = await change({
      directory: directory ?? (await this.#current(tx)),
      rows: tx.space(rowsSpace(this.definition.id), ROWS_ENCODINGS),
      delta,
      moves: () => this.moves(undefined, tx),
      setMoves: moves => {
        tx.put(this.#keys.moves, moves)
      }
    })
    if (!delta.isEmpty) tx.put(deltaKey(this.definition.id), delta.stored())
    return result
  }

  /** The drop may have cleared the table's keys before the last of them arrived. */
  async #sweepIfDropped(call: CallOptions): Promise<void> {
    // The rows are written, so a failure to look must not be taken for a failure of the edit.
    const version = await this.#catalog.get(this.#keys.version, call).catch(() => null)
    if (version !== undefined) return
    await clearTable(this.handle, this.definition.id, call)
    this.#learn(undefined)
  }

  async #commit<T>(
    run: (tx: Transaction<string, unknown>) => Promise<T>,
    call: CallOptions,
    followsOthers: boolean
  ): Promise<T> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.#catalog.transaction(run, call)
      } catch (error) {
        // A large transaction gets only a few tries within one timeout, and ranges that move can
        // spoil them all.
        const mayRetry =
          hasCode(error, 'CONFLICT') || (followsOthers && hasCode(error, 'UNAVAILABLE'))
        if (!mayRetry || attempt === MAX_EDIT_ATTEMPTS) throw error
      }
    }
  }

  async moves(
    call?: CallOptions,
    reader: Reader<string, unknown> = this.#catalog
  ): Promise<number> {
    const record = await reader.get(this.#keys.moves, call)
    return parseRecord(v.number(), record ?? 0, this.definition.name)
  }

  /** Does nothing, and gives false, if someone else has replaced `old` first. */
  async replaceDirectory(
    old: Directory,
    { grid, previous }: Omit<Directory, 'version'>,
    call: CallOptions,
    alsoWrite?: (tx: Transaction<string, unknown>) => void
  ): Promise<boolean> {
    return await this.#catalog.transaction(async tx => {
      if ((await this.#current(tx)).version !== old.version) return false
      tx.put(this.#keys.version, old.version + 1)
      tx.put(this.#keys.directory, { version: old.version + 1, grid, previous })
      alsoWrite?.(tx)
      return true
    }, call)
  }

  /** Not a transaction: one that read all the deltas would conflict with every writer. */
  async survey(call: CallOptions): Promise<Survey> {
    for (let attempt = 0; attempt < MAX_SURVEY_ATTEMPTS; attempt++) {
      const [directory, sizes] = await this.#directoryAndSizes(this.#catalog, call)
      // After the sizes and before the deltas, so that no fold can hide a cell that a move empties.
      const moves = await this.moves(call)
      const survey: Survey = { directory, tally: new Tally().add(sizes.tally), deltas: [], moves }
      for await (const { key, value } of this.#catalog.scan({ prefix: this.#keys.deltas }, call)) {
        survey.tally.add(parseRecord(TallySchema, value, this.definition.name))
        if (survey.deltas.length < DELTAS_IN_A_FOLD) survey.deltas.push(key)
      }
      const [directoryAfter, sizesAfter] = await this.#directoryAndSizes(this.#catalog, call)
      if (directoryAfter.version === directory.version && sizesAfter.folds === sizes.folds) {
        return survey
      }
    }
    throw new RangemeshError(
      'CONFLICT',
      `The directory of ${JSON.stringify(this.definition.name)} kept changing while it was read. Try again.`
    )
  }

  async fold(deltas: readonly string[], call: CallOptions): Promise<void> {
    await this.#catalog.transaction(async tx => {
      const [[, sizes], records] = await Promise.all([
        this.#directoryAndSizes(tx),
        tx.getMany(deltas)
      ])
      const tally = new Tally().add(sizes.tally)
      const unfolded = deltas.filter((_, i) => records[i] !== undefined)
      if (unfolded.length === 0) return
      for (const record of records) {
        if (record !== undefined) tally.add(parseRecord(TallySchema, record, this.definition.name))
      }
      for (const key of unfolded) tx.delete(key)
      tx.put(this.#keys.sizes, { folds: sizes.folds + 1, tally: tally.stored() })
    }, call)
  }

  /** The version has a small key of its own, since every write and every page of rows checks it. */
  async #current(reader: Reader<string, unknown>, call?: CallOptions): Promise<Directory> {
    const known = this.#known
    if (known !== undefined && (await reader.get(this.#keys.version, call)) === known.version) {
      return known
    }
    return this.#learn(await reader.get(this.#keys.directory, call))
  }

  async #directoryAndSizes(
    reader: Reader<string, unknown>,
    call?: CallOptions
  ): Promise<[Directory, Sizes]> {
    const [directory, sizes] = await reader.getMany([this.#keys.directory, this.#keys.sizes], call)
    // A drop takes the directory first, so without the sizes, look at that again.
    if (sizes === undefined) this.#learn(await reader.get(this.#keys.directory, call))
    return [this.#learn(directory), parseRecord(SizesSchema, sizes, this.definition.name)]
  }

  #learn(record: unknown): Directory {
    if (record === undefined && this.loan !== undefined) {
      throw invalid(`The snapshot has no table ${JSON.stringify(this.definition.name)}.`)
    }
    if (record === undefined) {
      throw invalid(
        `The table ${JSON.stringify(this.definition.name)} has been dropped. Create it again, or open the one that replaced it.`
      )
    }
    this.#known = parseRecord(DirectorySchema, record, this.definition.name)
    return this.#known
  }
}
