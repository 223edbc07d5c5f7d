import { toJsonSchema } from '@valibot/to-json-schema'
import type * as v from 'valibot'
import { VERSION } from '../../version.js'
import { JSON_TYPE } from './answers.js'
import { FailureShape, type FailureStatus, MEANINGS, TO_RETRY } from './failures.js'
import type { Operation, Success } from './route.js'

const TEXT = { type: 'string' }
/** What any route that takes an invite may answer, and what any that writes may. */
const OF_ALL: FailureStatus[] = [400, 401, 403, 429, 500, 502, 503]
const OF_WRITES: FailureStatus[] = [408, 409, 413, 504, 507]

function schemaOf(shape: v.GenericSchema): { description?: string } {
  // JSON Schema has no word for a check that is a function.
  const schema = toJsonSchema(shape, { target: 'draft-2020-12', ignoreActions: ['check'] })
  delete schema.$schema
  return schema
}

function mapped<T>(record: Record<string, T>, change: (value: T) => unknown): object {
  return Object.fromEntries(Object.entries(record).map(([name, value]) => [name, change(value)]))
}

function contentOf(type: string, shape?: v.GenericSchema): object {
  const plain = type.startsWith('text/') ? TEXT : { ...TEXT, format: 'binary' }
  return { [type]: { schema: shape === undefined ? plain : schemaOf(shape) } }
}

function responseOf({ description, type, shape, headers }: Success): object {
  return {
    description,
    headers: headers && mapped(headers, description => ({ description, schema: TEXT })),
    content: type && contentOf(type, shape)
  }
}

function failureOf(status: FailureStatus): object {
  const headers = TO_RETRY.includes(status) ? { 'Retry-After': 'Seconds to wait.' } : undefined
  return {
    ...responseOf({ description: MEANINGS[status], headers }),
    content: { [JSON_TYPE]: { schema: { $ref: '#/components/schemas/Failure' } } }
  }
}

function parametersOf({ params = {}, query, headers = {} }: Operation): object[] {
  const texts = (place: string, descriptions: Record<string, string>): object[] =>
    Object.entries(descriptions).map(([name, description]) => {
      return { name, in: place, required: place === 'path', description, schema: TEXT }
    })
  const inQuery = Object.entries(query).map(([name, shape]) => {
    const { description, ...schema } = schemaOf(shape)
    return { name, in: 'query', required: shape.type !== 'optional', description, schema }
  })
  return [...texts('path', params), ...inQuery, ...texts('header', headers)]
}

function operationOf(operation: Operation, isOpen: boolean): object {
  const { id, method, summary, body, answers } = operation
  const failures = [...operation.failures]
  if (!isOpen) failures.push(...OF_ALL, ...(method === 'GET' ? [] : OF_WRITES))
  const content = typeof body === 'object' ? contentOf(JSON_TYPE, body) : body && contentOf(body)
  return {
    operationId: id,
    summary,
    security: isOpen ? [] : undefined,
    parameters: parametersOf(operation),
    // No bytes at all are a value too.
    requestBody: content && { required: typeof body === 'object', content },
    responses: {
      ...mapped(answers, responseOf),
      ...Object.fromEntries(failures.map(status => [status, failureOf(status)]))
    }
  }
}

/** The `open` operations take no invite. */
export function openApiOf(guarded: readonly Operation[], open: readonly Operation[]): object {
  const paths: Record<string, Record<string, object>> = {}
  for (const operation of [...guarded, ...open]) {
    const methods = (paths[operation.path] ??= {})
    methods[operation.method.toLowerCase()] = operationOf(operation, open.includes(operation))
  }
  return {
    openapi: '3.1.0',
    info: {
      title: 'rangemesh',
      version: VERSION,
      description: 'One sorted, replicated key-value store.',
      license: { name: 'MIT', identifier: 'MIT' }
    },
    servers: [{ url: '/' }],
    security: [{ invite: [] }],
    paths,
    components: {
      securitySchemes: {
        invite: { type: 'http', scheme: 'bearer', description: 'A full or a limited invite.' }
      },
      schemas: { Failure: schemaOf(FailureShape) }
    }
  }
}
