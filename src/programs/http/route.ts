// A route is defined once. Its shapes check each request, and make the OpenAPI text.
import type { IncomingHttpHeaders } from 'node:http'
import * as v from 'valibot'
import type { CallOptions, Mesh } from '../../api.js'
import { invalid, messageOf } from '../../errors.js'
import { MAX_RETRY_MS } from '../../limits.js'
import { type Bytes, fromArray } from '../../model/keys/bytes.js'
import type { FailureStatus } from './failures.js'
import { JSON_WEIGHT, MAX_JSON_BYTES } from './limits.js'
import { pathOf, queryOf, textIn, unescaped } from './target.js'
import type { Visit } from './visit.js'

export function described<Shape extends v.GenericSchema>(shape: Shape, text: string): Shape {
  return v.pipe(shape, v.description(text)) as v.GenericSchema as Shape
}

export function wholeNumber(least: number, most: number): v.GenericSchema<number> {
  return v.pipe(v.number(), v.integer(), v.minValue(least), v.maxValue(most))
}

const TIMEOUT = v.optional(
  described(wholeNumber(1, MAX_RETRY_MS), 'Milliseconds that each request to a peer may take.')
)

/** One kind of answer that is no failure. Without a `type` it has no body. */
export interface Success {
  description: string
  type?: string
  shape?: v.GenericSchema
  headers?: Record<string, string>
}

/** What the OpenAPI text says of a route. `params` and `headers` have their descriptions. */
export interface Operation<Query extends v.ObjectEntries = v.ObjectEntries, Json = unknown> {
  id: string
  method: 'GET' | 'PUT' | 'POST' | 'DELETE'
  /** The parameter `key` takes the rest of the path, slashes included. */
  path: string
  summary: string
  params?: Record<string, string>
  query: Query
  headers?: Record<string, string>
  /** The shape of a body of JSON, or the type of one that the route reads by itself. */
  body?: v.GenericSchema<unknown, Json> | string
  answers: Record<number, Success>
  failures: FailureStatus[]
}

/** The texts of `params` and `query` are bytes, since a key may be any. */
export interface Asked<Query extends v.ObjectEntries = v.ObjectEntries, Json = unknown> {
  visit: Visit
  mesh: Mesh
  call: CallOptions
  params: Record<string, Bytes>
  query: v.InferOutput<v.ObjectSchema<Query, undefined>>
  headers: IncomingHttpHeaders
  json: Json
}

export interface Route extends Operation {
  serve: (visit: Visit) => Promise<Response>
}

function check<T>(shape: v.GenericSchema<unknown, T>, input: unknown, what: string): T {
  const result = v.safeParse(shape, input, { abortEarly: true })
  if (result.success) return result.output
  const [issue] = result.issues
  const path = v.getDotPath(issue)
  if (path === null) throw invalid(`The body is wrong. ${issue.message}.`)
  if (issue.expected === 'never') throw invalid(`There is no ${what} "${path}" here.`)
  if (issue.input === undefined) throw invalid(`The ${what} "${path}" is missing.`)
  throw invalid(`The ${what} "${path}" is wrong. ${issue.message.slice(0, 200)}.`)
}

/** A query has only text. What spells a number or a boolean is one, where the shape wants that. */
function typed(text: Bytes | Bytes[], shape: v.ObjectEntries[string] | undefined): unknown {
  if (typeof text !== 'string' || shape === undefined) return text
  const { type } = 'wrapped' in shape ? (shape.wrapped as v.GenericSchema) : shape
  if (type === 'number' && /^-?\d+$/.test(text)) return Number(text)
  return type === 'boolean' && /^(true|false)$/.test(text) ? text === 'true' : text
}

/** Its Content-Type is not looked at: `curl -d` and Python's `urllib` call any body a form. */
async function jsonIn(visit: Visit): Promise<unknown> {
  const text = textIn(fromArray(await visit.body(MAX_JSON_BYTES, JSON_WEIGHT)), 'body')
  try {
    return JSON.parse(text.replace(/^\ufeff/, ''))
  } catch (error) {
    throw invalid(`The body is not JSON: ${messageOf(error)}`)
  }
}

export function route<Query extends v.ObjectEntries, Json = undefined>(
  operation: Operation<Query, Json>,
  handle: (asked: Asked<Query, Json>) => Promise<Response>
): Route {
  const { path, body } = operation
  const entries: v.ObjectEntries = { ...operation.query, timeout: TIMEOUT }
  const QueryShape = v.strictObject(entries)
  const pattern = new RegExp(`^${path.replace(/\{(\w+)\}/g, '(?<$1>.*?)')}$`, 's')

  async function serve(visit: Visit): Promise<Response> {
    const { incoming, signal } = visit
    const given = queryOf(incoming).map(([name, text]) => {
      if (Object.hasOwn(entries, name)) return [name, typed(text, entries[name])]
      const names = Object.keys(entries).join(', ')
      throw invalid(`There is no parameter "${name}" here. The parameters are ${names}.`)
    })
    const query = check(QueryShape, Object.fromEntries(given), 'parameter')
    const params = pattern.exec(pathOf(incoming))?.groups ?? {}
    for (const name in params) params[name] = unescaped(params[name])
    const call = { signal, timeout: query.timeout as number | undefined }
    // Before the body, which is not worth reading if the invite is false.
    const mesh = await visit.mesh(call.timeout)
    const json = typeof body === 'object' ? check(body, await jsonIn(visit), 'field') : undefined
    const asked = { visit, mesh, call, params, query, headers: incoming.headers, json }
    return await handle(asked as Asked<Query, Json>)
  }
  return { ...operation, query: entries, serve }
}
