// A row in a join is a line: its key on axis 0, its key on axis 1, then the row, and after it each
// row that it has matched. Tabs stand between them; JSON has none of its own.
import { createHash } from 'node:crypto'
import { RangemeshError } from '../../../errors.js'
import type { Row, Value } from '../api.js'
import { BATCH_CHARS, MAX_FIELDS_CHARS, MAX_JOIN_KEY_CHARS } from '../limits.js'
import type { Axis, Both } from '../plan/pairs.js'
import { valueAt } from '../values.js'
import type { Field } from '../wire/shape.js'

export type Batches = AsyncIterable<string[]>

/**
 * Equal for equal values only, so 1 is not "1". A long one is replaced by its digest, which no JSON
 * starts like.
 */
export function joinKey(value: Value): string {
  const text = JSON.stringify(value)
  return text.length <= MAX_JOIN_KEY_CHARS
    ? text
    : '#' + createHash('sha256').update(text).digest('base64')
}

export function lineOf(keys: Both<string>, text: string): string {
  return `${keys[0]}\t${keys[1]}\t${text}`
}

export function keyIn(line: string, axis: Axis): string {
  const start = axis === 0 ? 0 : line.indexOf('\t') + 1
  return line.slice(start, line.indexOf('\t', start))
}

/** Reads the values of `fields` from a line without its keys. It parses only the rows they need. */
export function fieldsReader(fields: ReadonlyArray<Field | undefined>): (line: string) => Value[] {
  const sides = new Set(fields.map(field => field?.side))
  const copies = copiesIn(fields)
  return line => {
    const rows = line
      .split('\t')
      .map((text, side) => (sides.has(side) ? (JSON.parse(text) as Row | null) : null))
    const values = fields.map(field => {
      const row = field && rows.at(field.side)
      return row ? valueAt(row, field.column) : null
    })
    if (line.length * copies > MAX_FIELDS_CHARS) checkSize(values)
    return values
  }
}

/** How often the commonest column is named, and so how many times its line the values may take. */
export function copiesIn(fields: ReadonlyArray<Field | undefined>): number {
  const counts = new Map<string, number>()
  for (const field of fields) {
    const name = JSON.stringify(field)
    if (field !== undefined) counts.set(name, (counts.get(name) ?? 0) + 1)
  }
  return Math.max(1, ...counts.values())
}

function checkSize(values: readonly Value[]): void {
  const sizes = new Map<Value, number>()
  let chars = 0
  for (const value of values) {
    const size = sizes.get(value) ?? JSON.stringify(value).length
    sizes.set(value, size)
    chars += size
  }
  if (chars <= MAX_FIELDS_CHARS) return
  throw new RangemeshError(
    'TOO_LARGE',
    `The values that a row is ordered, grouped or measured by take over ${MAX_FIELDS_CHARS} characters. Name its long columns less often.`
  )
}

export function* inBatches(lines: Iterable<string>, batchChars = BATCH_CHARS): Generator<string[]> {
  let batch: string[] = []
  let chars = 0
  for (const line of lines) {
    batch.push(line)
    chars += line.length
    if (chars < batchChars) continue
    yield batch
    batch = []
    chars = 0
  }
  if (batch.length > 0) yield batch
}

export function rowsIn(line: string): string {
  return line.slice(line.indexOf('\t', line.indexOf('\t') + 1) + 1)
}
