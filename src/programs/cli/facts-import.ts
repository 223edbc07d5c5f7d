// Makes an object of each row of a file.

import type { CallOptions } from '../../api.js'
import { hasCode, invalid, messageOf, RangemeshError } from '../../errors.js'
import { isBlob } from '../../layers/blobs/source.js'
import type { Value } from '../../layers/facts/api.js'
import type { Database } from '../../layers/facts/database.js'
import { checkName } from '../../layers/facts/keys.js'
import { IMPORT_BYTES, IMPORT_REMOVALS, IMPORT_WRITES } from '../../layers/facts/limits.js'
import { importedObject, ObjectRef } from '../../layers/facts/object-ref.js'
import { storedValue } from '../../layers/facts/values.js'
import { Violation } from '../../layers/facts/violations.js'
import type { FactWriter } from '../../layers/facts/writer.js'
import { MAX_BATCH_BYTES, MAX_BATCH_WRITES } from '../../limits.js'
import { encodeTuple } from '../../model/keys/tuple.js'
import type { Value as FileValue } from '../files/columns/column.js'
import { badLine, Numeral } from '../files/row.js'
import type { TypedFile, TypedRow } from '../files/typed.js'

const MAX_RELATIONS = 100_000
/**
 * What a key holds besides the relation and the value, at most: the database's name, the id and a
 * digest.
 */
const KEY_OVERHEAD_BYTES = 320

interface ImportOptions {
  category: string
  /** The column that tells which object a row is. Without one, every row is a new object. */
  idColumn?: string
  call?: CallOptions
}

export interface Imported {
  created: number
  updated: number
}

interface Item {
  line: TypedRow['line']
  /** Only with an id column. */
  object?: ObjectRef
  /** An empty cell is here too, without a value. */
  attributes: Array<{ relation: string; value?: Value }>
  /** How much of one of the import's writes it fills. Above 1, it gets a write to itself. */
  share: number
}

/** Checks every row before it writes the first. Yields the totals after each write. */
export async function* importRows(
  db: Database,
  file: TypedFile,
  options: ImportOptions
): AsyncGenerator<Imported> {
  checkName('category', options.category)
  const relations = new Set<string>()
  for await (const row of file.rows) {
    for (const { relation } of itemOf(row, options).attributes) relations.add(relation)
    if (relations.size > MAX_RELATIONS) {
      throw badLine(row.line, `the rows have more than ${MAX_RELATIONS} different names.`)
    }
  }
  const totals = { created: 0, updated: 0 }
  for await (const items of batches(file.rows, options)) {
    for await (const { created, updated } of store(db, items, relations, options)) {
      yield { created: (totals.created += created), updated: (totals.updated += updated) }
    }
  }
}

async function* batches(
  rows: AsyncIterable<TypedRow>,
  options: ImportOptions
): AsyncGenerator<Item[]> {
  let items: Item[] = []
  let share = 0
  for await (const row of rows) {
    const item = itemOf(row, options)
    if (items.length > 0 && share + item.share > 1) {
      yield items
      items = []
      share = 0
    }
    items.push(item)
    share += item.share
  }
  if (items.length > 0) yield items
}

function itemOf({ line, cells, values }: TypedRow, { category, idColumn }: ImportOptions): Item {
  try {
    const attributes = Object.entries(values).flatMap(([column, cell]) =>
      attributesOf(column, cell)
    )
    return {
      line,
      object: idColumn === undefined ? undefined : importedObject(category, keyIn(cells, idColumn)),
      attributes,
      share: shareOf(attributes)
    }
  } catch (error) {
    throw badLine(line, messageOf(error))
  }
}

/**
 * As written. By its value, 1.10 would be one object in a file of numbers and another in a file
 * that has text too.
 */
function keyIn(cells: TypedRow['cells'], idColumn: string): string {
  const cell = cells.get(idColumn) ?? ''
  if (cell instanceof Numeral) return cell.text
  const key = typeof cell === 'object' ? undefined : String(cell).trim()
  if (key !== undefined && key !== '') return key
  throw invalid(
    `the id column ${JSON.stringify(idColumn)} ${key === '' ? 'is empty' : 'holds more than one value'}. Give every row an id, or leave out --id.`
  )
}

/**
 * A list gives a fact for each element, and the members of an object get names like `address.city`.
 */
function attributesOf(relation: string, cell: FileValue): Item['attributes'] {
  if (cell === null || cell === '' || (Array.isArray(cell) && cell.length === 0)) {
    return [{ relation }]
  }
  if (typeof cell !== 'object') return [{ relation, value: cell }]
  if (!Array.isArray(cell)) {
    return Object.entries(cell).flatMap(([name, member]) =>
      attributesOf(`${relation}.${name}`, member)
    )
  }
  // Taking apart the objects in a list would lose which members belong together.
  return cell.flatMap(element =>
    attributesOf(
      relation,
      typeof element === 'object' && element !== null ? jsonOf(element) : element
    )
  )
}

function jsonOf(cell: FileValue): string {
  return JSON.stringify(cell, (_name, value: unknown) =>
    typeof value === 'bigint' ? String(value) : value
  )
}

/** Also throws for a name or a value that a fact cannot hold. */
function shareOf(attributes: Item['attributes']): number {
  // That the object exists, its category, and the inverse of that.
  let writes = 3
  let bytes = 0
  for (const { relation, value } of attributes) {
    if (value === undefined) continue
    const { head, content } = storedValue(value)
    const keys = content === undefined ? 2 : 3
    writes += keys
    bytes +=
      keys * (encodeTuple([checkName('relation', relation), head]).length + KEY_OVERHEAD_BYTES) +
      (content?.length ?? 0)
  }
  if (writes > MAX_BATCH_WRITES || bytes > MAX_BATCH_BYTES) {
    throw invalid('the row holds more than one write can. Split it over several rows.')
  }
  return Math.max(writes / IMPORT_WRITES, bytes / IMPORT_BYTES)
}

async function* store(
  db: Database,
  items: Item[],
  relations: Set<string>,
  options: ImportOptions
): AsyncGenerator<Imported> {
  const lines = new Map<string, Item['line']>()
  try {
    yield await db.write(async tx => {
      // Of rows with the same id, the last wins.
      const distinct = new Map(items.map((item, at) => [item.object?.id ?? at, item]))
      let removals = 0
      const onRemoval = (): void => {
        if (++removals <= IMPORT_REMOVALS || items.length === 1) return
        throw new RangemeshError('TOO_LARGE', 'These rows replace too many facts for one write.')
      }
      const stored = await Promise.all(
        [...distinct.values()].map(async item => {
          const { x, existed } = await storeItem(tx, item, relations, options.category, onRemoval)
          lines.set(x.id, item.line)
          return existed
        })
      )
      const created = stored.filter(existed => !existed).length
      return { created, updated: items.length - created }
    }, options.call)
  } catch (error) {
    const line = error instanceof Violation ? lines.get(error.object.id) : undefined
    if (line !== undefined) {
      throw new RangemeshError('CONSTRAINT', badLine(line, messageOf(error)).message)
    }
    // How many old facts an update removes is not known until it runs. And a large write can lose
    // to other writers, or to ranges on the move, for the whole of its timeout. Either way nothing
    // was written.
    if (!(hasCode(error, 'TOO_LARGE') || hasCode(error, 'CONFLICT')) || items.length === 1) {
      throw error
    }
    const half = items.length >> 1
    yield* store(db, items.slice(0, half), relations, options)
    yield* store(db, items.slice(half), relations, options)
  }
}

/**
 * An object that was there before keeps its links to objects, its blobs, and the relations that the
 * file lacks.
 */
async function storeItem(
  tx: FactWriter,
  { object, attributes }: Item,
  relations: Set<string>,
  category: string,
  onRemoval: () => void
): Promise<{ x: ObjectRef; existed: boolean }> {
  const existed = object !== undefined && (await tx.exists(object))
  const stale = new Map<string, { relation: string; value: Value }>()
  for (const { relation, value } of existed ? await tx.about(object).toArray() : []) {
    if (relations.has(relation) && !(value instanceof ObjectRef) && !isBlob(value)) {
      stale.set(encodeTuple([relation, value]), { relation, value })
    }
  }
  const x = object === undefined ? tx.create(category) : tx.createAs(object, [category])
  for (const { relation, value } of attributes) {
    if (value !== undefined && !stale.delete(encodeTuple([relation, value]))) {
      tx.add(x, relation, value)
    }
  }
  for (const { relation, value } of stale.values()) {
    onRemoval()
    tx.remove(x, relation, value)
  }
  return { x, existed }
}
