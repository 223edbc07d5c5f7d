// Carries an error from a child process to the test.
import { inspect } from 'node:util'
import { serialize } from 'node:v8'
import { isError } from '../../../built-ins.js'
import { type ErrorCode, RangemeshError } from '../../../errors.js'
import type { Thrown } from './orders.js'

const MAX_CAUSES = 8
const STANDARD_ERRORS = [TypeError, RangeError, SyntaxError, ReferenceError]

function copyable(value: unknown): unknown {
  try {
    serialize(value)
    return value
  } catch {
    return inspect(value)
  }
}

export function packThrown(error: unknown, depth = 0): Thrown {
  if (!isError(error)) return { value: copyable(error) }
  const { name, message, stack, cause } = error
  const fields = Object.entries(error).map(([field, value]) => [field, copyable(value)])
  return {
    isOurs: error instanceof RangemeshError,
    name,
    message,
    stack,
    fields: Object.fromEntries(fields) as object,
    cause: cause === undefined || depth === MAX_CAUSES ? undefined : packThrown(cause, depth + 1)
  }
}

export function unpackThrown(thrown: Thrown): unknown {
  if ('value' in thrown) return thrown.value
  const { isOurs, name, message, stack, fields, cause } = thrown
  const options = cause && { cause: unpackThrown(cause) }
  const Standard = STANDARD_ERRORS.find(type => type.name === name) ?? Error
  const error = isOurs
    ? new RangemeshError((fields as { code: ErrorCode }).code, message, options)
    : new Standard(message, options)
  return Object.assign(error, error.name === name ? {} : { name }, fields, { stack })
}
