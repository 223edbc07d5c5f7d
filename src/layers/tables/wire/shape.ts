// What workers do with the rows of a select or a join before they send any.
import * as v from 'valibot'

export const MEASURES = ['count', 'sum', 'avg', 'min', 'max'] as const
export type MeasureKind = (typeof MEASURES)[number]

const count = v.pipe(v.number(), v.integer(), v.minValue(0))

/** A column of one of the rows on a line. A select, and a group, has only side 0. */
const FieldSchema = v.object({ side: count, column: v.string() })
export type Field = v.InferOutput<typeof FieldSchema>

const GroupingSchema = v.object({
  by: v.array(v.object({ name: v.string(), of: FieldSchema })),
  measures: v.array(
    v.object({ name: v.string(), is: v.picklist(MEASURES), of: v.optional(FieldSchema) })
  )
})
export type Grouping = v.InferOutput<typeof GroupingSchema>

/** In this order: group, sort, and stop at the limit. */
export const ShapeSchema = v.object({
  group: v.optional(GroupingSchema),
  order: v.array(v.object({ of: FieldSchema, descending: v.boolean() })),
  limit: v.optional(count)
})
export type Shape = v.InferOutput<typeof ShapeSchema>
