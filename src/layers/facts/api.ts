// The types that users of `rangemesh/facts` see. docs/facts.md describes each method.

import type { CallOptions, Results, Snapshot, TupleElement } from '../../api.js'
import type { ObjectRef } from './object-ref.js'

export type Value = TupleElement

export interface QueryOptions extends CallOptions {
  limit?: number
  reverse?: boolean
  /** Reads the facts as they were in this snapshot. Not inside a `write`. */
  snapshot?: Snapshot
}

/** With `inverse`, it is `value` that has the relation to the object asked about. */
export interface Relationship {
  relation: string
  value: ObjectRef | Value
  inverse: boolean
}

export interface Match {
  object: ObjectRef
  value: Value
}

/** `eq` and `in` stand alone. Bounds have one type, and one value must lie within them all. */
export interface Comparison {
  eq?: ObjectRef | Value
  in?: ReadonlyArray<ObjectRef | Value>
  gt?: Value
  gte?: Value
  lt?: Value
  lte?: Value
}

/** For each relation, what one of the object's values must be. */
export type Conditions = Record<string, ObjectRef | Value | Comparison>

export interface MatchOptions extends Omit<QueryOptions, 'reverse'> {
  /** Only objects in this category, or in one below it. */
  category?: string
}

export interface Queries {
  exists: (x: ObjectRef, options?: CallOptions & { snapshot?: Snapshot }) => Promise<boolean>
  categoriesOf: (x: ObjectRef, options?: QueryOptions) => Results<string>
  subcategoriesOf: (category: string, options?: QueryOptions) => Results<string>
  /** Also those of its sub-categories, at any depth. */
  objectsIn: (category: string, options?: QueryOptions) => Results<ObjectRef>
  related: (x: ObjectRef, relation: string, options?: QueryOptions) => Results<ObjectRef | Value>
  referrers: (y: ObjectRef, relation: string, options?: QueryOptions) => Results<ObjectRef>
  about: (x: ObjectRef, options?: QueryOptions) => Results<Relationship>
  having: (relation: string, value: Value, options?: QueryOptions) => Results<ObjectRef>
  /**
   * Both ends are included. An end left `undefined` reaches as far as values of the other end's
   * type.
   */
  between: (relation: string, low?: Value, high?: Value, options?: QueryOptions) => Results<Match>
  /** The objects that meet all the conditions, each once and in no particular order. */
  match: (conditions: Conditions, options?: MatchOptions) => Results<ObjectRef>
}

/** Changes are gathered at the caller and sent at commit, so they need no `await`. */
export interface FactsTransaction extends Queries {
  create: (...categories: string[]) => ObjectRef
  destroy: (x: ObjectRef) => void
  classify: (x: ObjectRef, category: string) => void
  declassify: (x: ObjectRef, category: string) => void
  /** From now on every object in `category` is in `parent` too. */
  subcategory: (category: string, parent: string) => void
  removeSubcategory: (category: string, parent: string) => void
  add: (x: ObjectRef, relation: string, y: ObjectRef | Value) => void
  remove: (x: ObjectRef, relation: string, y: ObjectRef | Value) => void
}

export interface Facts extends Queries {
  ref: (id: string) => ObjectRef
  write: <T>(run: (tx: FactsTransaction) => T | Promise<T>, options?: CallOptions) => Promise<T>
}
