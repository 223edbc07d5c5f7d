// A row in a join is a line: its key on axis 0, its key on axis 1, then the row, and after it each
// row that it has matched. Tabs stand between them; JSON has none of its own.
import { createHash } from 'node:crypto'
import type { Scalar } from '../api.js'
import { MAX_JOIN_KEY_CHARS } from '../limits.js'
import type { Axis, Both } from '../plan/pairs.js'

/**
 * Equal for equal values only, so 1 is not "1". A long one is replaced by its digest, which no JSON
 * starts like.
 */
export function joinKey(value: Scalar): string {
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

export function rowsIn(line: string): string {
  return line.slice(line.indexOf('\t', line.indexOf('\t') + 1) + 1)
}
