// What callers and workers say to each other. A message is two strings: a head in JSON, and rows on
// lines. A channel reads one table or runs one query, and has one request open at a time.
//
//   read    → read    the next rows of a share, each after its id, and the pieces that are left
//   stage   → staged  a join's shares are read and kept, and their values counted
//   route   → ready   the rows are sorted by the worker that they go to
//   select  → ready   a share will be read for the `shape` that follows
//   shape   → ready   partial groups are sorted by the worker that finishes them
//   pull    → ready   another worker wants its rows of one round: a table, or partial groups
//   next    → rows    some of what is ready; or `end`, with a count for the receiver to check
//
// Any request may be answered with `failed`, and a long reply sends its first rows ahead as `part`.
// `alive` has no answer. Callers send it all along, and workers while they work on a request.
import * as v from 'valibot'
import { ERROR_CODES, RangemeshError } from '../../../errors.js'
import { ContactShape } from '../../../model/layout/layout.js'
import { ConditionSchema } from '../condition.js'
import type { Box } from '../grid/grid.js'
import {
  MAX_COORDINATE_CHARS,
  MAX_GRID_COLUMNS,
  MAX_KEY_COLUMNS,
  MAX_NAME_CHARS,
  MAX_QUERY_COLUMNS
} from '../limits.js'
import { DefinitionSchema, ID_CHARS, ValueTypeSchema } from '../storage/format.js'
import { isScalar } from '../values.js'
import { count, listOf, ShapeSchema } from './shape.js'

/** Up to 200,000 of them, for which a schema for each would hold up the peer. */
const counts = v.custom<number[]>(
  list => Array.isArray(list) && list.every((item: number) => Number.isInteger(item) && item >= 0)
)
const axis = v.picklist([0, 1])
const query = v.pipe(v.string(), v.maxLength(MAX_NAME_CHARS))
const rowId = v.pipe(v.string(), v.maxLength(ID_CHARS))
const isCoordinate = (it: unknown): boolean =>
  typeof it === 'string' ? it.length <= MAX_COORDINATE_CHARS : it === null || isScalar(it)
const isInterval = (it: unknown): boolean =>
  Array.isArray(it) && it.length === 2 && it.every(isCoordinate)
const box = v.custom<Box>(
  it => Array.isArray(it) && it.length <= MAX_GRID_COLUMNS && it.every(isInterval)
)
const pieces = v.array(v.object({ box, after: rowId, until: rowId }))
const workers = v.array(v.object({ ...ContactShape.entries, name: v.string() }))

/** What one worker reads of a table. */
const ShareSchema = v.object({
  table: v.pipe(
    DefinitionSchema,
    v.check(({ dimensions }) => dimensions.length <= MAX_GRID_COLUMNS)
  ),
  pieces,
  condition: ConditionSchema,
  /** The columns that are needed. A worker may give more. */
  keep: v.optional(listOf(v.string(), 2 * MAX_QUERY_COLUMNS)),
  /** The number of moves before the query began. */
  since: count,
  /** The snapshot to read, as its caller has lent it. */
  loan: v.optional(v.string())
})
export type Share = v.InferOutput<typeof ShareSchema>
const share = ShareSchema.entries

/** JSON writes Infinity as null. */
const timeout = v.optional(
  v.pipe(
    v.nullable(v.number()),
    v.transform(ms => ms ?? Infinity)
  )
)

/** One worker's share of a table in a join. `keys` are what it joins on, each with its axis. */
const InputSchema = v.object({
  ...share,
  keys: listOf(v.object({ columns: listOf(v.string(), MAX_KEY_COLUMNS), axis }), 2),
  optional: v.boolean()
})
export type Input = v.InferOutput<typeof InputSchema>

export const RequestSchema = v.variant('type', [
  v.object({ type: v.literal('read'), ...share, timeout }),
  v.object({
    type: v.literal('stage'),
    query,
    inputs: v.array(InputSchema),
    countOnly: v.boolean(),
    timeout
  }),
  v.object({
    type: v.literal('route'),
    workers,
    routes: v.object({
      shape: v.tuple([count, count]),
      bits: count,
      groups: v.tuple([counts, counts]),
      places: v.tuple([counts, counts])
    })
  }),
  v.object({ type: v.literal('select'), query, ...share, timeout }),
  v.object({ type: v.literal('shape'), workers, shape: ShapeSchema }),
  v.object({ type: v.literal('pull'), query: v.string(), round: count, worker: count }),
  v.object({ type: v.literal('next') }),
  v.object({ type: v.literal('alive') })
])

/** A line of a request that is too long for its head. It adds to one of the head's lists. */
export const PartSchema = v.variant('of', [
  v.object({ of: v.literal('inputs'), input: InputSchema }),
  v.object({ of: v.literal('pieces'), items: pieces }),
  v.object({ of: v.literal('workers'), items: workers }),
  v.object({ of: v.picklist(['groups', 'places']), axis, items: counts })
])
export type Part = v.InferOutput<typeof PartSchema>

const ReplySchema = v.variant('type', [
  v.object({ type: v.literal('part') }),
  v.object({ type: v.literal('read'), rest: pieces }),
  v.object({
    type: v.literal('staged'),
    degrees: v.object({ bits: count, counts }),
    inputs: v.array(v.object({ rows: count, types: v.array(v.array(ValueTypeSchema)) }))
  }),
  v.object({ type: v.literal('ready') }),
  v.object({ type: v.literal('rows') }),
  v.object({ type: v.literal('end'), rows: count }),
  v.object({
    type: v.literal('failed'),
    code: v.picklist(ERROR_CODES),
    message: v.string(),
    lostMember: v.optional(v.string())
  }),
  v.object({ type: v.literal('alive') })
])

export type Request = v.InferOutput<typeof RequestSchema>
export type Reply = v.InferOutput<typeof ReplySchema>
export type RequestOf<T extends Request['type']> = Extract<Request, { type: T }>
export type ReplyOf<T extends Reply['type']> = Extract<Reply, { type: T }>

/**
 * Rows travel beside the head as lines of JSON, which a worker can pass on without parsing them.
 */
export type WithLines<Head> = Head & { lines: string[] }

/** The head is JSON too: msgpack would damage text that holds half of a surrogate pair. */
export function packReply(head: Reply, lines: readonly string[] = []): unknown {
  return [JSON.stringify(head), lines.join('\n')]
}

export function unpackReply(message: unknown): WithLines<Reply> {
  const [head, text] = check(EnvelopeSchema, message)
  return {
    ...check(ReplySchema, check(JsonSchema, head)),
    lines: text === '' ? [] : text.split('\n')
  }
}

export const EnvelopeSchema = v.tuple([v.string(), v.string()])
export const JsonSchema = v.pipe(v.string(), v.parseJson())

export function check<S extends v.GenericSchema>(schema: S, value: unknown): v.InferOutput<S> {
  // To list every fault would take far longer than to read the message.
  const result = v.safeParse(schema, value, { abortEarly: true })
  if (!result.success) throw unexpected('a message that it cannot read')
  return result.output
}

export function unexpected(what: string): RangemeshError {
  return new RangemeshError(
    'INCOMPATIBLE',
    `A query on tables met ${what}, against its protocol. Run it again, and report this if it recurs.`
  )
}
