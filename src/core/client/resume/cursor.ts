// Where a reader of changes stands, and the string that says so. docs/formats.md has its form.
import { invalid } from '../../../errors.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { countKeys, pack, unpackKeys } from '../../../model/keys/packed.js'
import {
  intersect,
  overlaps,
  type Range,
  sharedLength,
  without
} from '../../../model/keys/range.js'
import type { Witness } from '../../../model/protocol/log.js'

/**
 * Some of the watched keys. The reader has each as it is now, unless it has changed after batch
 * `seq`, or the keys are still `unread`. Those numbers count in the history that has `witness`.
 */
export interface Position extends Range {
  readonly seq: number
  readonly witness: Witness
  readonly unread: boolean
}

/** What becomes of the positions within a range. */
export type Move = Range & Partial<Position>

const FORMAT = '1'
const NUMBERS = /^(\w{1,10})\.(\w{1,10})\.(\w{1,7})(\.?)$/

/** Positions outside the move stay the same objects. */
export function moved(positions: readonly Position[], move: Move): Position[] {
  return positions.flatMap(position => {
    if (!overlaps(position, move)) return position
    const rest = without(position, move).map(range => ({ ...position, ...range }))
    const changed = { ...position, ...move, ...intersect(position, move) }
    return [changed, ...rest].sort((a, b) => (a.low < b.low ? -1 : 1))
  })
}

function areAlike(a: Position, b: Position): boolean {
  const haveOneWitness = a.witness.seq === b.witness.seq && a.witness.mark === b.witness.mark
  return haveOneWitness && a.seq === b.seq && a.unread === b.unread
}

/** Makes one of neighbours that are alike. */
export function joined(positions: readonly Position[]): Position[] {
  const all: Position[] = []
  for (const position of positions) {
    const last = all.at(-1)
    if (last === undefined || !areAlike(last, position)) all.push(position)
    else all[all.length - 1] = { ...last, high: position.high }
  }
  return all
}

/** `positions` are in order, and cover the watched range. */
export function formatCursor(positions: readonly Position[]): string {
  let before = ''
  const shortened = (bound: Bytes): Bytes[] => {
    const shared = sharedLength(before, bound)
    before = bound
    return [shared.toString(36), bound.slice(shared)]
  }
  const items = joined(positions).flatMap(({ low, seq, witness, unread }) => {
    const numbers = [seq, witness.seq, witness.mark].map(number => number.toString(36))
    return [...shortened(low), numbers.join('.') + (unread ? '.' : '')]
  })
  const end = shortened(positions.at(-1)?.high ?? '')
  const base64 = btoa(pack([...items, ...end]))
  return FORMAT + base64.replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '')
}

function itemsOf(cursor: string): Bytes[] {
  if (!cursor.startsWith(FORMAT) || !/^.([\w-]{4})*([\w-]{2,3})?$/.test(cursor)) return []
  const packed = atob(cursor.slice(1).replaceAll('-', '+').replaceAll('_', '/'))
  return countKeys(packed) < 0 ? [] : unpackKeys(packed)
}

export function parseCursor(cursor: string): Position[] {
  const malformed = (): Error =>
    invalid('since is not a cursor. Give the whole of what a watch gave as its cursor, or null.')
  const items = itemsOf(cursor)
  // That of an empty range has no position, and no bound.
  if (items.length % 3 !== 2 || (items.length === 2 && items[1] !== '')) throw malformed()
  const boundAt = (at: number, before: Bytes): Bytes =>
    before.slice(0, parseInt(items[at], 36)) + items[at + 1]
  const positions: Position[] = []
  for (let at = 0, low = boundAt(0, ''); at + 2 < items.length; at += 3) {
    const [, ...fields] = NUMBERS.exec(items[at + 2]) ?? []
    const [seq, witnessed, mark] = fields.map(field => parseInt(field, 36))
    const high = boundAt(at + 3, low)
    const isOpenEnded = high === '' && at + 5 === items.length
    if (!(seq <= witnessed && mark >= 0) || (high <= low && !isOpenEnded)) throw malformed()
    const witness = { seq: witnessed, mark }
    positions.push({ low, high: isOpenEnded ? null : high, seq, witness, unread: fields[3] !== '' })
    low = high
  }
  return positions
}
