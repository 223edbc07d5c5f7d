// Joins that can only come out empty, because of a mistake in the query.
import { invalid } from '../../../errors.js'
import type { ValueType } from '../api.js'
import type { Survey } from '../storage/stored-table.js'
import type { ReplyOf } from '../wire/messages.js'
import type { Side } from './join-query.js'

const COLUMNS_IN_AN_ERROR = 30
const PLURALS: Record<ValueType, string> = {
  boolean: 'booleans',
  number: 'numbers',
  text: 'text',
  nested: 'arrays or objects'
}

export function checkColumns({ table, keys }: Side, { tally }: Survey): void {
  const absent = keys.find(({ column }) => !tally.columns.has(column))
  if (absent === undefined || tally.columns.size === 0 || tally.moreColumns) return
  const columns = [...tally.columns.keys()]
    .slice(0, COLUMNS_IN_AN_ERROR)
    .map(column => JSON.stringify(column))
  throw invalid(
    `No row of ${JSON.stringify(table)} has the column ${JSON.stringify(absent.column)}. Join on one of ${columns.join(', ')}.`
  )
}

export function checkTypes(sides: readonly Side[], staged: ReadonlyArray<ReplyOf<'staged'>>): void {
  const describe = (input: number, key: number): { types: ValueType[]; words: string } => {
    const types = [...new Set(staged.flatMap(({ inputs }) => inputs[input].types[key]))].sort()
    return {
      types,
      words: `${sides[input].table}.${sides[input].keys[key].column} holds ${types.map(type => PLURALS[type]).join(' and ')}`
    }
  }
  for (let input = 1; input < sides.length; input++) {
    const first = describe(0, sides[input].keys[0].axis)
    const other = describe(input, 0)
    const isEitherEmpty = first.types.length === 0 || other.types.length === 0
    const canMatch = first.types.some(type => type !== 'nested' && other.types.includes(type))
    if (isEitherEmpty || canMatch) continue
    throw invalid(
      `${first.words}, and ${other.words}, so no rows can match. Store both as numbers or both as text.`
    )
  }
}
