// What workers do with the rows of a select or a join before they send any.
import * as v from 'valibot'
import { ConditionSchema } from '../condition.js'
import { MAX_QUERY_COLUMNS } from '../limits.js'

export const MEASURES = ['count', 'countDistinct', 'sum', 'avg', 'min', 'max'] as const
export type MeasureKind = (typeof MEASURES)[number]
export const PERIODS = ['year', 'month', 'day'] as const
export type Period = (typeof PERIODS)[number]

export const count = v.pipe(v.number(), v.integer(), v.minValue(0))

export function listOf<S extends v.GenericSchema>(
  item: S,
  most: number
): v.GenericSchema<Array<v.InferOutput<S>>> {
  // The length first, or all the items would be checked in vain.
  const isShort = (list: unknown): boolean => Array.isArray(list) && list.length <= most
  return v.pipe(v.custom<Array<v.InferInput<S>>>(isShort), v.array(item))
}

/** A column of one of the rows on a line. A select, and a group, has only side 0. */
const FieldSchema = v.object({ side: count, column: v.string() })
export type Field = v.InferOutput<typeof FieldSchema>

const GroupingSchema = v.object({
  by: listOf(
    v.object({ name: v.string(), of: FieldSchema, period: v.optional(v.picklist(PERIODS)) }),
    MAX_QUERY_COLUMNS
  ),
  measures: listOf(
    v.object({ name: v.string(), is: v.picklist(MEASURES), of: v.optional(FieldSchema) }),
    MAX_QUERY_COLUMNS
  ),
  /** On the names of `by` and `measures`. */
  having: v.optional(ConditionSchema, [])
})
export type Grouping = v.InferOutput<typeof GroupingSchema>

/** In this order: group, sort, and stop at the limit. */
export const ShapeSchema = v.object({
  group: v.optional(GroupingSchema),
  /** Groups are also ordered by their own columns. */
  order: listOf(v.object({ of: FieldSchema, descending: v.boolean() }), 2 * MAX_QUERY_COLUMNS),
  limit: v.optional(count)
})
export type Shape = v.InferOutput<typeof ShapeSchema>
