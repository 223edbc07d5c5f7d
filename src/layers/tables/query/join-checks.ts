// Joins that can only come out empty, because of a mistake in the query.
import { invalid } from '../../../errors.js'
import type { ValueType } from '../api.js'
import { checkCondition, type Known, needColumn } from '../column-checks.js'
import type { ReplyOf } from '../wire/messages.js'
import type { Side } from './join-query.js'

const PLURALS: Record<ValueType, string> = {
  boolean: 'booleans',
  number: 'numbers',
  text: 'text',
  nested: 'arrays or objects'
}

export function checkColumns({ keys, condition }: Side, known: Known): void {
  for (const column of keys.flatMap(({ columns }) => columns)) needColumn(known, column, 'Join on')
  checkCondition(known, condition)
}

export function checkTypes(sides: readonly Side[], staged: ReadonlyArray<ReplyOf<'staged'>>): void {
  // A reply has the types of all the columns of a side's keys, in one list.
  const describe = (input: number, column: string): { types: ValueType[]; words: string } => {
    const at = sides[input].keys.flatMap(({ columns }) => columns).indexOf(column)
    const types = [...new Set(staged.flatMap(({ inputs }) => inputs[input].types[at]))].sort()
    return {
      types,
      words: `${sides[input].table}.${column} holds ${types.map(type => PLURALS[type]).join(' and ')}`
    }
  }
  for (let input = 1; input < sides.length; input++) {
    const [{ columns, axis }] = sides[input].keys
    for (const [at, column] of columns.entries()) {
      const first = describe(0, sides[0].keys[axis].columns[at])
      const other = describe(input, column)
      const isEitherEmpty = first.types.length === 0 || other.types.length === 0
      const canMatch = first.types.some(type => type !== 'nested' && other.types.includes(type))
      if (isEitherEmpty || canMatch) continue
      throw invalid(
        `${first.words}, and ${other.words}, so no rows can match. Store both as numbers or both as text.`
      )
    }
  }
}
