// The types that users of `rangemesh/facts` see. docs/facts.md describes each method.

import type { CallOptions, Results, Snapshot, TupleElement } from '../../api.js'
import type { StoredBlob } from '../blobs/api.js'
import type { ObjectRef } from './object-ref.js'

export type Value = TupleElement

/** What a relation leads to. */
export type Target = ObjectRef | Value | StoredBlob

export type TypeName =
  'boolean' | 'number' | 'bigint' | 'date' | 'string' | 'bytes' | 'blob' | 'object'

export interface Rules {
  type?: TypeName
  /** An object has at most one value. */
  single?: boolean
  /** No two objects have the same value. */
  unique?: boolean
  /** Every object in this category, or in any of these, has a value. */
  requiredFor?: string | readonly string[]
  /** Every value is an object in this category. */
  to?: string
}

export interface Constraint extends Rules {
  relation: string
}

export interface ReadOptions extends CallOptions {
  snapshot?: Snapshot
}

export interface QueryOptions extends CallOptions {
  limit?: number
  reverse?: boolean
  /** Reads the facts as they were in this snapshot. Not inside a `write`. */
  snapshot?: Snapshot
}

/** With `inverse`, it is `value` that has the relation to the object asked about. */
export interface Relationship {
  relation: string
  value: Target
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
  exists: (x: ObjectRef, options?: ReadOptions) => Promise<boolean>
  /** Its values by relation: a list, unless the relation is `single`. */
  read: (
    x: ObjectRef,
    options?: ReadOptions
  ) => Promise<Record<string, Target | Target[]> | undefined>
  constraints: (options?: ReadOptions) => Results<Constraint>
  categoriesOf: (x: ObjectRef, options?: QueryOptions) => Results<string>
  subcategoriesOf: (category: string, options?: QueryOptions) => Results<string>
  /** Also those of its sub-categories, at any depth. */
  objectsIn: (category: string, options?: QueryOptions) => Results<ObjectRef>
  related: (x: ObjectRef, relation: string, options?: QueryOptions) => Results<Target>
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
  add: (x: ObjectRef, relation: string, y: Target | Blob) => void
  remove: (x: ObjectRef, relation: string, y: Target | Blob) => void
  /** Replaces all its values. */
  set: (
    x: ObjectRef,
    relation: string,
    ...values: Array<Target | Blob | ReadonlyArray<Target | Blob>>
  ) => void
  /** Replaces the relation's constraint. */
  constrain: (relation: string, rules: Rules) => void
  unconstrain: (relation: string) => void
}

export interface Facts extends Queries {
  ref: (id: string) => ObjectRef
  write: <T>(run: (tx: FactsTransaction) => T | Promise<T>, options?: CallOptions) => Promise<T>
}
