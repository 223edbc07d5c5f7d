// Checks on what users pass. Rows are checked in rows.ts, and conditions in condition.ts.
import type { CallOptions } from '../../api.js'
import { checkOptions } from '../../core/client/layer-host.js'
import { invalid } from '../../errors.js'
import { sum } from '../../model/balance/loads.js'
import type { Row } from './api.js'
import { type Condition, parseWhere } from './condition.js'
import type { Design } from './grid/sizing.js'
import { DEFAULT_CELL_ROWS, MAX_GRID_COLUMNS, MAX_KEY_COLUMNS, MAX_NAME_CHARS } from './limits.js'
import { decodeRow, encodeRow } from './rows.js'
import type { Definition } from './storage/format.js'
import { isPlainObject, nameOf } from './values.js'

export function checkName(name: unknown): string {
  if (typeof name === 'string' && name !== '' && name.length <= MAX_NAME_CHARS) return name
  throw invalid(`The name of a table is a string of 1 to ${MAX_NAME_CHARS} characters.`)
}

/** A misspelt option would be ignored in silence, and a misspelt `where` would match every row. */
export function checkKeys(
  subject: string,
  given: unknown,
  known: readonly string[]
): Record<string, unknown> {
  if (!isPlainObject(given)) throw invalid(`${subject} must be an object, not ${nameOf(given)}.`)
  const unknown = Object.keys(given).find(key => !known.includes(key))
  if (unknown !== undefined) {
    throw invalid(`${subject} cannot have ${JSON.stringify(unknown)}. Use ${known.join(', ')}.`)
  }
  return given
}

/** The options that every call takes, out of ones that may also have `others`. */
export function callOptions(options: CallOptions = {}, ...others: string[]): CallOptions {
  checkKeys('The options', options, [...others, 'signal', 'timeout'])
  return checkOptions('call', { signal: options.signal, timeout: options.timeout })
}

export function parseKey(key: unknown): string[] | undefined {
  if (key === undefined) return undefined
  const columns: unknown[] = Array.isArray(key) ? Array.from(key) : []
  const isName = (column: unknown): column is string =>
    typeof column === 'string' && column.length <= MAX_NAME_CHARS
  const isRightLength = columns.length > 0 && columns.length <= MAX_KEY_COLUMNS
  const areDistinct = new Set(columns).size === columns.length
  if (isRightLength && areDistinct && columns.every(isName)) return columns
  throw invalid(`A key is an array of 1 to ${MAX_KEY_COLUMNS} different columns, such as ['id'].`)
}

/** Each column of a grid with its importance, both still unchecked. */
function gridEntries(grid: unknown): unknown[][] {
  if (Array.isArray(grid)) return grid.map((column: unknown) => [column, 1])
  if (isPlainObject(grid)) return Object.entries(grid)
  throw invalid(
    `A grid is an object such as { delay: 0.6, distance: 0.4 } or an array of columns, not ${nameOf(grid)}.`
  )
}

export function parseDesign(grid: unknown = [], cellRows: unknown = DEFAULT_CELL_ROWS): Design {
  const entries = gridEntries(grid)
  if (entries.length > MAX_GRID_COLUMNS) {
    throw invalid(
      `A grid takes up to ${MAX_GRID_COLUMNS} columns. Keep those that conditions use most.`
    )
  }
  const given = entries.map(([column, importance], at) => {
    if (typeof column !== 'string' || column.length > MAX_NAME_CHARS) {
      throw invalid(
        `A column of a grid is named by a string of up to ${MAX_NAME_CHARS} characters.`
      )
    }
    if (entries.findIndex(([other]) => other === column) < at) {
      throw invalid(`The grid has the column ${JSON.stringify(column)} twice. Give it once.`)
    }
    if (typeof importance !== 'number' || !(importance >= 1e-9 && importance <= 1e9)) {
      throw invalid(
        `The importance of ${JSON.stringify(column)} must be a number above 0, such as 0.5, not ${nameOf(importance)}.`
      )
    }
    return { column, importance }
  })
  if (typeof cellRows !== 'number' || !Number.isSafeInteger(cellRows) || cellRows < 1) {
    throw invalid(`cellRows must be a whole number from 1 up, not ${nameOf(cellRows)}.`)
  }
  const total = sum(given.map(({ importance }) => importance))
  return {
    dimensions: given.map(({ column, importance }) => ({ column, importance: importance / total })),
    cellRows
  }
}

export function parseChange(change: unknown): (row: Row) => unknown {
  if (typeof change === 'function') return change as (row: Row) => unknown
  if (!isPlainObject(change)) {
    throw invalid(
      `update takes a condition, and new values such as { late: true } or a function that returns the new row, not ${nameOf(change)}.`
    )
  }
  const unset = Object.keys(change).find(column => change[column] === undefined)
  if (unset !== undefined) {
    throw invalid(`The new value of ${JSON.stringify(unset)} is undefined. Give null to clear it.`)
  }
  const values = decodeRow(encodeRow(change, [], 'The update').text)
  return row => ({ ...row, ...values })
}

export function parseDeletion(where: unknown): Condition {
  if (where !== undefined) return parseWhere(where)
  throw invalid('delete needs a condition. To delete every row, pass {}.')
}

export function needKey({ name, key }: Definition): void {
  if (key !== undefined) return
  throw invalid(
    `The table ${JSON.stringify(name)} has no key, so upsert cannot tell which rows to replace. Use insert or update, or create a table with { key: ['id'] }.`
  )
}
