// The index of a table that has a key: for each key, the id and the coordinates of its row.
import type { CallOptions, Reader } from '../../../api.js'
import { invalid, RangemeshError } from '../../../errors.js'
import type { Row, Scalar, Value } from '../api.js'
import type { Condition } from '../condition.js'
import type { Coordinate } from '../grid/grid.js'
import { MAX_KEY_CHARS, MAX_KEYS_LOOKED_UP } from '../limits.js'
import { isScalar, nameOf, valueAt } from '../values.js'
import { KEY_PREFIX } from './format.js'
import type { StoredTable } from './stored-table.js'

/** Enough to find a row, whatever has become of the cells. */
export interface Address {
  id: string
  coordinates: Coordinate[]
}

export function indexEntry({ id, coordinates }: Address): string {
  return JSON.stringify([id, coordinates])
}

export function addressIn(entry: string): Address {
  const [id, coordinates] = JSON.parse(entry) as [string, Coordinate[]]
  return { id, coordinates }
}

function indexKey(values: readonly Value[]): string {
  return KEY_PREFIX + JSON.stringify(values)
}

/** `subject` names the row. */
export function indexKeyOf(row: Row, columns: readonly string[], subject: string): string {
  const key = indexKey(
    columns.map(column => {
      const value = valueAt(row, column)
      if (isScalar(value)) return value
      throw invalid(
        `${subject} has ${value === null ? 'nothing' : nameOf(value)} in ${JSON.stringify(column)}, which is in the key. Use a string, a number or a boolean there.`
      )
    })
  )
  if (fits(key)) return key
  throw new RangemeshError(
    'TOO_LARGE',
    `${subject} has a key of over ${MAX_KEY_CHARS} characters as JSON. Use a shorter one, such as a hash.`
  )
}

function fits(key: string): boolean {
  return key.length <= KEY_PREFIX.length + MAX_KEY_CHARS
}

export function duplicate(
  { definition }: StoredTable,
  key: string,
  advice: string
): RangemeshError {
  const { key: columns = [] } = definition
  const values = JSON.parse(key.slice(KEY_PREFIX.length)) as Scalar[]
  const words = columns.map((column, i) => `${column} = ${JSON.stringify(values[i])}`)
  return invalid(`Two rows would have the key ${words.join(', ')}. ${advice}`)
}

/** The only rows that can match, if the condition spells out a few whole keys. */
export async function lookUp(
  table: StoredTable,
  condition: Condition,
  call: CallOptions,
  index: Reader<string, string> = table.rows
): Promise<Address[] | undefined> {
  const { key: columns } = table.definition
  if (columns === undefined) return undefined
  let keys: Value[][] = [[]]
  for (const column of columns) {
    const test = condition.find(test => test.is === 'in' && test.column === column)
    if (test?.is !== 'in' || keys.length * test.values.length > MAX_KEYS_LOOKED_UP) return undefined
    keys = keys.flatMap(start => test.values.map(value => [...start, value]))
  }
  const entries = await index.getMany([...new Set(keys.map(indexKey))].filter(fits), call)
  // A row whose key changes meanwhile may be found under both.
  const addresses = entries.filter(entry => entry !== undefined).map(addressIn)
  return [...new Map(addresses.map(address => [address.id, address])).values()]
}
