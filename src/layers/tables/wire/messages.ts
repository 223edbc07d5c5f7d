// What callers and workers say to each other. docs/tables.md describes it.
import * as v from 'valibot'
import { ERROR_CODES, RangemeshError } from '../../../errors.js'
import { ContactShape } from '../../../model/layout/layout.js'
import { ConditionSchema, ScalarSchema } from '../condition.js'
import { DefinitionSchema, ValueTypeSchema } from '../storage/format.js'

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
const share = { table: DefinitionSchema, pieces, condition: ConditionSchema }
/** JSON writes Infinity as null. */
const timeout = v.optional(
  v.pipe(
    v.nullable(v.number()),
    v.transform(ms => ms ?? Infinity)
  )
)

/**
 * One worker's share of a table in a join. `keys` are the columns that it joins on, each with its
 * axis.
 */
const InputSchema = v.object({
  ...share,
  keys: v.array(v.object({ column: v.string(), axis: v.picklist([0, 1]) }))
})
export type Input = v.InferOutput<typeof InputSchema>

export const RequestSchema = v.variant('type', [
  v.object({ type: v.literal('read'), ...share, timeout }),
  v.object({
    type: v.literal('stage'),
    join: v.string(),
    inputs: v.pipe(v.array(InputSchema), v.minLength(2)),
    countOnly: v.boolean(),
    timeout
  }),
  v.object({
    type: v.literal('route'),
    workers: v.array(v.object({ ...ContactShape.entries, name: v.string() })),
    routes: v.object({
      shape: v.tuple([count, count]),
      bits: count,
      groups: v.tuple([counts, counts]),
      places: v.tuple([counts, counts])
    })
  }),
  v.object({ type: v.literal('pull'), join: v.string(), input: count, worker: count }),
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
  return { ...head.output, lines: envelope.output[1] === '' ? [] : envelope.output[1].split('\n') }
}

export function unexpected(what: string): RangemeshError {
  return new RangemeshError(
    'INCOMPATIBLE',
    `A query on tables met ${what}. Run the same version of rangemesh everywhere.`
  )
}
