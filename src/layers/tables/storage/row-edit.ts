import type { CallOptions } from '../../../api.js'
import { type Cell, cellAt, type Coordinate, coordinatesOf } from '../grid/grid.js'
import { FIRST_READ_ROWS, MAX_CHANGE_CHARS } from '../limits.js'
import { decodeRow, type EncodedRow } from '../rows.js'
import { rowKey } from './format.js'
import { type Address, duplicate, indexEntry, indexKeyOf } from './key-index.js'
import { logMove, type Move, movesBetween } from './moves.js'
import { type Edit, gridsOf, type StoredTable } from './stored-table.js'

export interface StoredRow extends Address {
  cell: Cell
  text: string
}

/**
 * A row's coordinates must not change while cells split or merge. Whoever does that holds the text
 * of each stray, and takes a row that is still under its key for an unchanged one.
 */
export class MidReshape extends Error {}

/** By id, what the rows that a transaction has written were before it: `null` for a new one. */
export type Committed = Map<string, string | null>

/** Changes rows in one transaction, and with them the sizes, the index and the log of moves. */
export class RowEdit {
  readonly #table: StoredTable
  readonly #edit: Edit
  readonly #call: CallOptions
  readonly #moves: Move[] = []
  /** The keys that changed rows have taken, each of which has to be free. */
  readonly #claims: Array<[key: string, address: Address]> = []
  readonly #committed: Committed | undefined
  #chars = 0

  /** With `committed` it is one of several in a user's transaction, and never stops early. */
  constructor(table: StoredTable, edit: Edit, call: CallOptions, committed?: Committed) {
    this.#committed = committed
    this.#table = table
    this.#edit = edit
    this.#call = call
  }

  /**
   * Calls `change` for each address in turn, with nothing if its row is gone. Stops once the
   * transaction is large enough, and resolves to the number done. Addresses that were found outside
   * this transaction need `since`, the number of moves by then.
   */
  async each(
    addresses: ReadonlyArray<Address | undefined>,
    change: (row: StoredRow | undefined, at: number) => void | Promise<void>,
    since?: number
  ): Promise<number> {
    let done = 0
    let largest = 1
    // A few rows first, since the others may be as large as those.
    for (let count = FIRST_READ_ROWS; done < addresses.length;) {
      const rows = await this.#follow(addresses.slice(done, done + count), since)
      for (const row of rows) {
        largest = Math.max(largest, row?.text.length ?? 0)
        this.#chars += row?.text.length ?? 0
        await change(row, done++)
        if (this.#chars >= MAX_CHANGE_CHARS && this.#committed === undefined) return done
      }
      count = Math.ceil(MAX_CHANGE_CHARS / largest)
    }
    return done
  }

  add(id: string, row: EncodedRow): void {
    this.#put(id, row)
    this.#committed?.set(id, null)
    if (row.key !== undefined) this.#edit.rows.put(row.key, indexEntry({ ...row, id }))
  }

  remove(old: StoredRow): void {
    this.#take(old)
    const key = this.#keyOf(old)
    if (key !== undefined) this.#edit.rows.delete(key)
  }

  replace(old: StoredRow, row: EncodedRow): void {
    const { id, text } = old
    if (row.text === text) return
    const { rows, directory } = this.#edit
    const hasMoved = row.coordinates.some((at, dimension) => at !== old.coordinates[dimension])
    if (hasMoved && directory.previous !== null) throw new MidReshape()
    // Queries under way read the log, and must not find a version there that was never committed.
    const before = this.#committed?.has(id) === true ? this.#committed.get(id) : text
    this.#committed?.set(id, before ?? null)
    if (hasMoved && before) this.#moves.push({ id, text: before, to: row.coordinates })
    this.#take(old)
    this.#put(id, row)
    const oldKey = this.#keyOf(old)
    if (oldKey === undefined || row.key === undefined) return
    const address = { id, coordinates: row.coordinates }
    if (row.key !== oldKey) {
      rows.delete(oldKey)
      this.#claims.push([row.key, address])
    } else if (hasMoved) {
      rows.put(row.key, indexEntry(address))
    }
  }

  async finish(): Promise<void> {
    const { rows, moves, setMoves } = this.#edit
    // Only now, so that rows may take each other's keys.
    const keys = this.#claims.map(([key]) => key)
    const entries = keys.length === 0 ? [] : await rows.getMany(keys)
    const taken = new Set(keys.filter((_, i) => entries[i] !== undefined))
    for (const [key, address] of this.#claims) {
      if (taken.has(key)) throw duplicate(this.#table, key, 'Give the row a key that is free.')
      taken.add(key)
      rows.put(key, indexEntry(address))
    }
    if (this.#moves.length === 0) return
    const first = await moves()
    this.#moves.forEach((move, i) => {
      logMove(rows, first + i, move)
    })
    setMoves(first + this.#moves.length)
  }

  #put(id: string, { text, coordinates }: EncodedRow): void {
    const { directory, rows, delta } = this.#edit
    const cell = cellAt(directory.grid, coordinates)
    rows.put(rowKey(cell, id), text)
    delta.count(cell, 1)
    delta.see(decodeRow(text))
    this.#chars += text.length
  }

  #take({ cell, id }: StoredRow): void {
    this.#edit.rows.delete(rowKey(cell, id))
    this.#edit.delta.count(cell, -1)
  }

  #keyOf({ text }: StoredRow): string | undefined {
    const { definition } = this.#table
    return definition.key && indexKeyOf(decodeRow(text), definition.key, 'A stored row')
  }

  /** A row that is not at its address has been deleted, or the log says where it went. */
  async #follow(
    addresses: ReadonlyArray<Address | undefined>,
    since: number | undefined
  ): Promise<Array<StoredRow | undefined>> {
    const found = await this.read(addresses)
    const absent = new Set(addresses.flatMap((address, i) => (found[i] ? [] : (address?.id ?? []))))
    if (absent.size === 0 || since === undefined) return found
    const places = new Map<string, Coordinate[]>()
    const until = await this.#edit.moves()
    for await (const { id, to } of movesBetween(this.#table, [since, until], this.#call)) {
      if (absent.has(id)) places.set(id, to)
    }
    const moved = await this.read(
      addresses.map(address => {
        const coordinates = address && places.get(address.id)
        return address && coordinates && { id: address.id, coordinates }
      })
    )
    return found.map((row, i) => row ?? moved[i])
  }

  async read(addresses: ReadonlyArray<Address | undefined>): Promise<Array<StoredRow | undefined>> {
    const { directory, rows } = this.#edit
    const { definition } = this.#table
    const candidates = addresses.flatMap((address, at) => {
      if (address === undefined) return []
      const cells = new Set(gridsOf(directory).map(grid => cellAt(grid, address.coordinates)))
      return [...cells].map(cell => ({ at, id: address.id, cell }))
    })
    const found = addresses.map((): StoredRow | undefined => undefined)
    if (candidates.length === 0) return found
    const texts = await rows.getMany(candidates.map(({ cell, id }) => rowKey(cell, id)))
    candidates.forEach(({ at, id, cell }, i) => {
      const text = texts[i]
      if (text === undefined) return
      // It may have moved within its cell since its address was taken.
      const coordinates = coordinatesOf(decodeRow(text), definition.dimensions)
      found[at] = { id, cell, text, coordinates }
    })
    return found
  }
}
