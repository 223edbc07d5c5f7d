// JSON cannot be parsed in steps, so a worker takes no text above a bound. A longer request leaves
// its lists out of its head, and has them follow on lines of their own.
import type { GenericSchema, InferOutput } from 'valibot'
import { invalid, RangemeshError } from '../../../errors.js'
import { ITEM_WORK, type Pace } from '../../pace.js'
import {
  BATCH_CHARS,
  MAX_DEGREES,
  MAX_HEAD_CHARS,
  MAX_JOIN_ENTRIES,
  MAX_QUERY_WORKERS
} from '../limits.js'
import { AXES } from '../plan/pairs.js'
import {
  check,
  JsonSchema,
  type Part,
  PartSchema,
  type Request,
  RequestSchema,
  unexpected
} from './messages.js'

export function packRequest(request: Request): [head: string, lines: string] {
  const whole = JSON.stringify(request)
  if (whole.length <= MAX_HEAD_CHARS) return [whole, '']
  const texts = split(request).map(part => JSON.stringify(part))
  if (texts.every(text => text.length <= MAX_HEAD_CHARS))
    return [texts[0], texts.slice(1).join('\n')]
  throw tooLong()
}

function tooLong(): RangemeshError {
  return new RangemeshError(
    'TOO_LARGE',
    `The query takes over ${MAX_HEAD_CHARS} characters for one table. Name fewer columns, or shorten its condition.`
  )
}

export async function unpackRequest(head: string, lines: string, pace: Pace): Promise<Request> {
  async function read<S extends GenericSchema>(schema: S, text: string): Promise<InferOutput<S>> {
    if (text.length > MAX_HEAD_CHARS) throw tooLong()
    await pace(8 * ITEM_WORK + text.length)
    const value = check(JsonSchema, text)
    await pace(text.length)
    return check(schema, value)
  }
  const request = await read(RequestSchema, head)
  for (let start = 0, end; start < lines.length; start = end + 1) {
    end = lines.indexOf('\n', start)
    if (end < 0) end = lines.length
    extend(request, await read(PartSchema, lines.slice(start, end)))
  }
  if (!isWithinBounds(request))
    throw invalid('The plan of a query does not fit its tables or its workers.')
  return request
}

function split(request: Request): [Request, ...Part[]] {
  switch (request.type) {
    case 'select':
      return [{ ...request, pieces: [] }, ...runsOf({ of: 'pieces' }, request.pieces)]
    case 'stage':
      return [
        { ...request, inputs: [] },
        ...request.inputs.flatMap((input): Part[] => [
          { of: 'inputs', input: { ...input, pieces: [] } },
          ...runsOf({ of: 'pieces' }, input.pieces)
        ])
      ]
    case 'shape':
      return [{ ...request, workers: [] }, ...runsOf({ of: 'workers' }, request.workers)]
    case 'route': {
      const { routes, workers } = request
      return [
        { ...request, workers: [], routes: { ...routes, groups: [[], []], places: [[], []] } },
        ...runsOf({ of: 'workers' }, workers),
        ...AXES.flatMap(axis => runsOf({ of: 'groups', axis }, routes.groups[axis])),
        ...AXES.flatMap(axis => runsOf({ of: 'places', axis }, routes.places[axis]))
      ]
    }
    default:
      return [request]
  }
}

function runsOf<const Label, T>(label: Label, items: T[]): Array<Label & { items: T[] }> {
  if (items.length <= 1 || JSON.stringify(items).length <= 2 * BATCH_CHARS)
    return [{ ...label, items }]
  const half = items.length >> 1
  return [...runsOf(label, items.slice(0, half)), ...runsOf(label, items.slice(half))]
}

function extend(request: Request, part: Part): void {
  const list = listIn(request, part)
  if (list === undefined) throw unexpected('a line that belongs to no list')
  for (const item of part.of === 'inputs' ? [part.input] : part.items) list.push(item)
}

function listIn(request: Request, part: Part): unknown[] | undefined {
  switch (part.of) {
    case 'inputs':
      return request.type === 'stage' ? request.inputs : undefined
    case 'pieces':
      if (request.type === 'stage') return request.inputs.at(-1)?.pieces
      return request.type === 'select' ? request.pieces : undefined
    case 'workers':
      return 'workers' in request ? request.workers : undefined
    default:
      return request.type === 'route' ? request.routes[part.of][part.axis] : undefined
  }
}

function isWithinBounds(request: Request): boolean {
  if (request.type === 'stage') {
    return request.inputs.length >= 2 && request.inputs.length <= 1 + MAX_JOIN_ENTRIES
  }
  if (request.type !== 'route' && request.type !== 'shape') return true
  const { length } = request.workers
  if (length > MAX_QUERY_WORKERS) return false
  if (new Set(request.workers.map(({ id }) => id)).size < length) return false
  if (request.type === 'shape') return true
  const { shape, groups } = request.routes
  const fits = (axis: 0 | 1): boolean => shape[axis] > 0 && groups[axis].length <= MAX_DEGREES
  return AXES.every(fits) && shape[0] * shape[1] <= length
}
