// Turns the rows of a file into keys and values.
import type { Entry } from '../../api.js'
import { isMap } from '../../built-ins.js'
import { RangemeshError } from '../../errors.js'
import { MAX_KEY_BYTES, MAX_VALUE_BYTES } from '../../limits.js'
import { badLine, type Cell, listColumns, matchColumn, type Row, toJson } from './row.js'

interface Mapping {
  key: readonly string[]
  value?: string
  prefix?: string
}

function cellOf({ line, cells }: Row, asked: string): Cell {
  const name = cells.has(asked) ? asked : matchColumn([...cells.keys()], asked)
  if (name !== undefined) return cells.get(name) ?? null
  const wrapped = [...cells].find(([, cell]) => Array.isArray(cell) && isMap(cell[0]))?.[0]
  const advice =
    wrapped === undefined
      ? ''
      : ` If the rows are those inside ${JSON.stringify(wrapped)}, name it with --sheet.`
  throw badLine(
    line,
    `there is no column ${JSON.stringify(asked)}. The columns are ${listColumns([...cells.keys()])}.${advice}`
  )
}

function textOf(cell: Cell): string {
  return typeof cell === 'string' ? cell : toJson(cell)
}

/**
 * Or `x/y, z` and `x, y/z` would have one key. The last part needs none of this, and a `%` needs it
 * only where it could be taken for an escape.
 */
function escaped(part: string): string {
  return part.replace(/\/|%(?=2F|25)/g, encodeURIComponent)
}

function keyOf(row: Row, columns: readonly string[]): string {
  const parts = columns.map(column => {
    const cell = cellOf(row, column)
    if (isMap(cell) || Array.isArray(cell)) {
      throw badLine(
        row.line,
        `the key column ${JSON.stringify(column)} holds an object or a list. Choose another with --key.`
      )
    }
    return cell === null ? '' : textOf(cell)
  })
  if (parts.every(part => part.trim() === '')) {
    throw badLine(
      row.line,
      `the key (${listColumns(columns)}) is empty. Fill it in, remove the row, or choose other columns with --key.`
    )
  }
  return parts.map((part, at) => (at < parts.length - 1 ? escaped(part) : part)).join('/')
}

/** The mesh would refuse these too, but it could not tell the line. */
function storable(text: string, what: string, mostBytes: number, line: number): string {
  if (/\p{Surrogate}/u.test(text)) {
    throw badLine(
      line,
      `the ${what} holds half of a surrogate pair, which UTF-8 cannot store. Repair the text.`
    )
  }
  const bytes = Buffer.byteLength(text)
  if (bytes > mostBytes) {
    throw new RangemeshError(
      'TOO_LARGE',
      `Line ${line}: the ${what} has ${bytes} bytes, and ${mostBytes} is the most. Shorten it, or choose another column with --${what}.`
    )
  }
  return text
}

export function toEntry(row: Row, mapping: Mapping): Entry {
  return {
    key: storable((mapping.prefix ?? '') + keyOf(row, mapping.key), 'key', MAX_KEY_BYTES, row.line),
    value: storable(
      textOf(mapping.value === undefined ? row.cells : cellOf(row, mapping.value)),
      'value',
      MAX_VALUE_BYTES,
      row.line
    )
  }
}
