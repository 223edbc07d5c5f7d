import * as v from 'valibot'

export const Count = v.pipe(v.number(), v.safeInteger(), v.minValue(0))
export const Amount = v.pipe(v.number(), v.finite())
export const Id = v.pipe(v.string(), v.maxLength(128))
export const Ids = v.array(Id)
export const rangeFields = { low: v.string(), high: v.nullable(v.string()) }
