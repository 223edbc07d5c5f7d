// Values as they are typed on a command line, and as they are printed there.

import { isDate, isUint8Array } from '../../built-ins.js'
import type { Value } from '../../layers/facts/api.js'
import { ObjectRef } from '../../layers/facts/object-ref.js'
import type { Spelling } from '../files/columns/column.js'
import { typedDate, typedNumber } from '../files/columns/typed-value.js'
import { printsBack } from '../files/numbers.js'

/** With a zero in front, digits are a code and not a number, as in an import. */
const NUMBER = /^-?((0|[1-9]\d*)(\.\d+)?|\.\d+)(e[-+]?\d+)?$|^-?Infinity$/i
const INTEGER = /^-?(0|[1-9]\d*)$/
const ISO_DATE = /^\d{4}-\d\d-\d\d(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:\d\d))?$/

/** For each type, the value that a text means, if any. */
const READERS = {
  boolean: text => (text === 'true' || text === 'false' ? text === 'true' : undefined),
  number: text => {
    // As a number, a long id would match its neighbour.
    const isRounded = INTEGER.test(text) && !printsBack(text)
    return NUMBER.test(text) && !isRounded && !Number.isNaN(Number(text)) ? Number(text) : undefined
  },
  bigint: text => (INTEGER.test(text) ? BigInt(text) : undefined),
  date: text =>
    ISO_DATE.test(text) && !Number.isNaN(Date.parse(text)) ? new Date(text) : undefined,
  string: text => text
} satisfies Record<string, (text: string) => Value | undefined>

export type TypeName = keyof typeof READERS
export type Readers = Record<TypeName, (text: string) => Value | undefined>

/** For a relation that an import read in that spelling. */
export function readersFor(relation: string, spelling: Spelling | undefined): Readers {
  return {
    ...READERS,
    number: text => {
      const hasMarks = /[,.' ]/.test(text) && spelling?.decimal !== undefined
      return hasMarks ? typedNumber(text, spelling)?.value : READERS.number(text)
    },
    string: text => typedDate(text, relation, spelling) ?? text
  }
}

export function asText(value: ObjectRef | Value): string {
  if (isDate(value)) return value.toISOString()
  return isUint8Array(value) ? Buffer.from(value).toString('base64') : String(value)
}

function typeNameOf(value: ObjectRef | Value): string {
  if (value instanceof ObjectRef) return 'object'
  if (isDate(value)) return 'date'
  return isUint8Array(value) ? 'bytes' : typeof value
}

/** What JSON has no type for becomes an object that names the type. */
export function asJson(value: ObjectRef | Value): unknown {
  if (typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value)) {
    return value
  }
  return { [typeNameOf(value)]: asText(value) }
}
