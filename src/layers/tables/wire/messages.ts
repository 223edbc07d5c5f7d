// What callers and workers say to each other. docs/tables.md describes it.
import * as v from 'valibot'
import { ERROR_CODES, RangemeshError } from '../../../errors.js'
import { ContactShape } from '../../../model/layout/layout.js'
import { ConditionSchema, ScalarSchema } from '../condition.js'
import { DefinitionSchema, ValueTypeSchema } from '../storage/format.js'
import { ShapeSchema } from './shape.js'

const count = v.pipe(v.number(), v.integer(), v.minValue(0))
/** Up to 200,000 of them, for which a schema for each would hold up the peer. */
const counts = v.custom<number[]>(
  list => Array.isArray(list) && list.every((item: number) => Number.isInteger(item) && item >= 0)
)
const coordinate = v.nullable(ScalarSchema)
const pieces = v.array(
  v.object({
    box: v.array(v.tuple([coordinate, coordinate])),
    after: v.string(),
    until: v.string()
  })
)
const workers = v.array(v.object({ ...ContactShape.entries, name: v.string() }))

/** What one worker reads of a table. */
const ShareSchema = v.object({
  table: DefinitionSchema,
  pieces,
  condition: ConditionSchema,
  /** The columns that are needed. A worker may give more. */
  keep: v.optional(v.array(v.string())),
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
  keys: v.array(v.object({ columns: v.array(v.string()), axis: v.picklist([0, 1]) })),
  optional: v.boolean()
})
export type Input = v.InferOutput<typeof InputSchema>

export const RequestSchema = v.variant('type', [
  v.object({ type: v.literal('read'), ...share, timeout }),
  v.object({
    type: v.literal('stage'),
    query: v.string(),
    inputs: v.pipe(v.array(InputSchema), v.minLength(2)),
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
  v.object({ type: v.literal('select'), query: v.string(), ...share, timeout }),
  v.object({ type: v.literal('shape'), workers, shape: ShapeSchema }),
  v.object({ type: v.literal('pull'), query: v.string(), round: count, worker: count }),
  v.object({ type: v.literal('next') }),
  v.object({ type: v.literal('alive') })
])

export const ReplySchema = v.variant('type', [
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
export function pack(head: Request | Reply, lines: readonly string[] = []): unknown {
  return [JSON.stringify(head), lines.join('\n')]
}

const EnvelopeSchema = v.tuple([v.pipe(v.string(), v.parseJson()), v.string()])

export function unpack<S extends typeof RequestSchema | typeof ReplySchema>(
  schema: S,
  message: unknown
): WithLines<v.InferOutput<S>> {
  const envelope = v.safeParse(EnvelopeSchema, message)
  const head = v.safeParse(schema, envelope.success ? envelope.output[0] : undefined)
  if (!envelope.success || !head.success) throw unexpected('a message that it cannot read')
  const [, text] = envelope.output
  return { ...head.output, lines: text === '' ? [] : text.split('\n') }
}

export function unexpected(what: string): RangemeshError {
  return new RangemeshError(
    'INCOMPATIBLE',
    `A query on tables met ${what}, against its protocol. Run it again, and report this if it recurs.`
  )
}
