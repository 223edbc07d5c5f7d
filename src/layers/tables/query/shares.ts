// Who reads which part of a table.
import { sum } from '../../../model/balance/loads.js'
import type { Assignment } from '../plan/assignment.js'
import { rebalance, rowsMoved } from '../plan/distribute.js'
import { AFTER_IDS, BEFORE_IDS, rowKey } from '../storage/format.js'
import type { Member } from '../storage/owners.js'
import type { Piece, SizedPiece } from '../storage/pieces.js'

/** With pieces this much smaller than a worker's share, the shares can be made even. */
const PIECES_IN_A_SHARE = 16
const CUT_DIGITS = 6

type OwnerOf = (key: string) => string

/**
 * Cuts up large cells, such as one of a very common value, and finds each piece its owner. Pieces
 * without one are dealt round.
 */
export function host(
  cells: readonly SizedPiece[],
  workers: readonly Member[],
  ownerOf: OwnerOf,
  cellRows: number
): { pieces: SizedPiece[]; hosts: Assignment } {
  const mostRows = Math.max(
    cellRows,
    sum(cells.map(({ rows }) => rows)) / workers.length / PIECES_IN_A_SHARE
  )
  const pieces = cells.flatMap(cell => cutById(cell, Math.max(1, Math.floor(cell.rows / mostRows))))
  const positions = new Map(workers.map(({ id }, position) => [id, position]))
  return {
    pieces,
    hosts: pieces.map(
      ({ cell, piece }, i) =>
        positions.get(ownerOf(rowKey(cell, piece.after))) ?? i % workers.length
    )
  }
}

export function sharesOf(
  pieces: readonly SizedPiece[],
  assignment: Assignment,
  workers: number
): Piece[][] {
  const shares = Array.from({ length: workers }, (): Piece[] => [])
  pieces.forEach(({ piece }, i) => shares[assignment[i]].push(piece))
  return shares
}

/**
 * A table is one run of keys, so a few peers may own all of it. The others take over reading its
 * small cells.
 */
export function evenShares(
  { pieces, hosts }: ReturnType<typeof host>,
  workers: number
): { shares: Piece[][]; moved: number } {
  const sizes = pieces.map(({ rows }) => rows)
  const assignment = rebalance(sizes, hosts, workers)
  return {
    shares: sharesOf(pieces, assignment, workers),
    moved: rowsMoved(sizes, hosts, assignment)
  }
}

function cutById({ piece, cell, rows }: SizedPiece, parts: number): SizedPiece[] {
  if (parts === 1) return [{ piece, cell, rows }]
  const idAt = (part: number): string => {
    if (part === 0) return BEFORE_IDS
    if (part === parts) return AFTER_IDS
    const cut = Math.floor((16 ** CUT_DIGITS * part) / parts)
    return cut.toString(16).padStart(CUT_DIGITS, '0')
  }
  const rowsBefore = (part: number): number => Math.round((rows * part) / parts)
  return Array.from({ length: parts }, (_, part) => ({
    piece: { box: piece.box, after: idAt(part), until: idAt(part + 1) },
    cell,
    rows: rowsBefore(part + 1) - rowsBefore(part)
  }))
}
