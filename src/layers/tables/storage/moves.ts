// An update of a grid column moves a row, perhaps from a piece that a query has yet to read into
// one that it has read, or the other way. So each move leaves the row as it was in a numbered log,
// and a query takes the rows that have moved since it began from there.
import type { CallOptions, Transaction } from '../../../api.js'
import { RangemeshError } from '../../../errors.js'
import { ITEM_WORK, type Pace, pace } from '../../pace.js'
import { type Coordinate, coordinatesOf } from '../grid/grid.js'
import { MAX_MOVED_CHARS, MOVE_LOG_MS, MOVES_IN_A_SWEEP } from '../limits.js'
import { decodeRow } from '../rows.js'
import { MOVE_PREFIX } from './format.js'
import { type Meter, UNMETERED } from './meter.js'
import type { StoredTable } from './stored-table.js'

const NUMBER_DIGITS = 16

export interface Move {
  id: string
  /** The row before the move. */
  text: string
  to: Coordinate[]
}

/** A row may fill a value, so all else is in the key. */
type KeyRest = [id: string, to: Coordinate[], writtenAt: number]

function startOf(number: number): string {
  return MOVE_PREFIX + String(number).padStart(NUMBER_DIGITS, '0')
}

function restOf(key: string): KeyRest {
  return JSON.parse(key.slice(MOVE_PREFIX.length + NUMBER_DIGITS)) as KeyRest
}

export function logMove(rows: Transaction, number: number, { id, text, to }: Move): void {
  rows.put(startOf(number) + JSON.stringify([id, to, Date.now()] satisfies KeyRest), text)
}

/** The moves with numbers from `from` up to but not including `until`. */
export async function* movesBetween(
  table: StoredTable,
  [from, until]: [number, number],
  call: CallOptions,
  before: Pace = pace
): AsyncGenerator<Move> {
  if (from >= until) return
  let count = 0
  const entries = table.rows.scan({ gte: startOf(from), lt: startOf(until) }, call)
  for await (const { key, value: text } of entries) {
    count++
    const [id, to] = restOf(key)
    await before(ITEM_WORK + text.length)
    yield { id, text, to }
  }
  if (count < until - from) throw outrun(table, 'their log no longer goes back to its start')
}

/** A wrong clock can only make a query fail, since a gap in the numbers shows. */
export async function sweepMoves(
  table: StoredTable,
  call: CallOptions,
  now = Date.now()
): Promise<void> {
  let last: string | undefined
  for await (const { key } of table.rows.scan({ prefix: MOVE_PREFIX, limit: 1 }, call)) last = key
  const isOld = (key: string): boolean => restOf(key)[2] < now - MOVE_LOG_MS
  if (last === undefined || !isOld(last)) return
  const oldest = table.rows.scan({ prefix: MOVE_PREFIX, limit: MOVES_IN_A_SWEEP }, call)
  for await (const { key } of oldest) {
    if (!isOld(key)) break
    last = key
  }
  await table.rows.clear({ gte: MOVE_PREFIX, lte: last }, call)
}

/** The rows that have moved since a query began, by id, as they were before that. */
export class MoveLog {
  readonly before = new Map<string, { text: string; coordinates: Coordinate[] }>()
  readonly #table: StoredTable
  readonly #meter: Meter
  #next: number
  #chars = 0

  /** Nothing if no row can move. */
  static since(table: StoredTable, moves: number, meter = UNMETERED): MoveLog | undefined {
    return table.definition.dimensions.length > 0 ? new MoveLog(table, moves, meter) : undefined
  }

  private constructor(table: StoredTable, moves: number, meter: Meter) {
    this.#meter = meter
    this.#table = table
    this.#next = moves
  }

  /** Call this after reading rows: then it knows of every move that could have touched them. */
  async catchUp(call: CallOptions): Promise<void> {
    const table = this.#table
    const until = await table.moves(call)
    const moves = movesBetween(table, [this.#next, until], call, this.#meter.pace)
    for await (const { id, text } of moves) {
      if (this.before.has(id)) continue
      this.#meter.keep(2 * (ITEM_WORK + text.length))
      const coordinates = coordinatesOf(decodeRow(text), table.definition.dimensions)
      this.before.set(id, { text, coordinates })
      this.#chars += ITEM_WORK + text.length
      if (this.#chars > MAX_MOVED_CHARS) throw outrun(table, 'they were too many to keep track of')
    }
    this.#next = until
  }
}

function outrun({ definition }: StoredTable, reason: string): RangemeshError {
  return new RangemeshError(
    'CONFLICT',
    `Updates moved rows of ${JSON.stringify(definition.name)} during a query, and ${reason}. Run it again.`
  )
}
