// Where facts are kept: one space of tuple keys, in six subfiles.
//
//   OBJECTS   x                                       x exists
//   OBJECTS   x  CATEGORY  C                          xC
//   OBJECTS   x  DIRECT    R  OBJECT  y               xRy
//   OBJECTS   x  DIRECT    R  VALUE   head  digest    xRv
//   OBJECTS   x  DIRECT    R  BLOB    digest  key     xRb, for the blob b at that key
//   OBJECTS   y  INVERSE   R  OBJECT  x               the inverse of xRy
//   OBJECTS   guard                                   holds the hash of the constraints
//   INVERTED  CATEGORY  C  x                          the inverse of xC
//   INVERTED  VALUE     R  head  digest  x            the inverse of xRv
//   INVERTED  BLOB      R  digest  x  key             the inverse of xRb
//   LONG      x  R  digest                            holds the whole of a long v
//   PARENTS   P  C                                    C is a sub-category of P
//   BLOBS     …                                       as in blobs/keys.ts, and so not tuples
//   SCHEMA                                            holds the constraints
//   SCHEMA    id                                      the lease of a trial
//
// The command line keeps records of its own in the same space, under 'spelling'
// (programs/cli/spellings.ts).

import type { Bounds, Reader, Tuple } from '../../api.js'
import { invalid } from '../../errors.js'
import { type Bytes, fromText } from '../../model/keys/bytes.js'
import { FACTS_SPACES } from '../../model/keys/spaces.js'
import { encodeTuple } from '../../model/keys/tuple.js'
import type { TypeName, Value } from './api.js'
import { MAX_DATABASE_NAME_BYTES, MAX_ID_CHARS, MAX_NAME_BYTES } from './limits.js'
import { idOf, ObjectRef } from './object-ref.js'
import { SHORT, storedValue, type StoredValue, typeOf } from './values.js'

const OBJECTS = 'a'
const INVERTED = 'b'
const LONG = 'c'
const PARENTS = 'd'
const SCHEMA = 'f'

export const BLOBS_PREFIX = encodeTuple(['e'])
export const SCHEMA_KEY: Tuple = [SCHEMA]
/** One amid the objects whose ids start with each hex digit. Each is too long to be an id. */
export const GUARD_KEYS: Tuple[] = [...'0123456789abcdef'].map(digit =>
  objectKey(`${digit}8`.padEnd(MAX_ID_CHARS + 1, '0'))
)

// In this order, so that one range holds an object's direct and inverse facts and not its
// categories.
const CATEGORY = 'c'
const DIRECT = 'd'
const INVERSE = 'i'

const BLOB = 'b'
const OBJECT = 'o'
const VALUE = 'v'

const FIRST_LONG_DIGEST = '\x00'
const ABOVE_DIGESTS = '~'

/**
 * Where the values of each type start, in the order of tuples. There is no smallest bigint, so
 * those start after the last number.
 */
const TYPES: Array<{ name: TypeName; start: Tuple }> = [
  { name: 'boolean', start: [false] },
  { name: 'number', start: [-Infinity] },
  { name: 'bigint', start: [Infinity, ABOVE_DIGESTS] },
  { name: 'date', start: [new Date(-8.64e15)] },
  { name: 'string', start: [''] },
  { name: 'bytes', start: [new Uint8Array()] }
]

/** The value of every key that says all by itself. */
export const NOTHING = new Uint8Array()

/** Reads the space of a database: now, in a snapshot or in a transaction. */
export type KeyReader = Reader<Tuple, Uint8Array>

export interface CategoryFact {
  type: 'category'
  x: string
  category: string
}
export interface ObjectFact {
  type: 'object'
  x: string
  relation: string
  y: string
}
export interface ValueFact {
  type: 'value'
  x: string
  relation: string
  value: StoredValue
}
interface BlobFact {
  type: 'blob'
  x: string
  relation: string
  digest: string
  key: string
}
export type RelationFact = ObjectFact | ValueFact | BlobFact
export type Fact = CategoryFact | RelationFact

export function spaceName(database: string): string {
  return FACTS_SPACES + checkName('database', database, MAX_DATABASE_NAME_BYTES)
}

export function checkName(kind: string, name: string, maxBytes = MAX_NAME_BYTES): string {
  if (typeof name !== 'string' || name === '' || fromText(name).length > maxBytes) {
    throw invalid(`The name of a ${kind} must be a string of 1 to ${maxBytes} bytes.`)
  }
  return name
}

export function categoryFact(x: ObjectRef, category: string): Fact {
  return { type: 'category', x: idOf(x), category: checkName('category', category) }
}

export function relationFact(x: ObjectRef, relation: string, y: ObjectRef | Value): Fact {
  const subject = { x: idOf(x), relation: checkName('relation', relation) }
  return y instanceof ObjectRef
    ? { type: 'object', ...subject, y: y.id }
    : { type: 'value', ...subject, value: storedValue(y) }
}

export function subcategoryKey(category: string, parent: string): Tuple {
  return [PARENTS, checkName('category', parent), checkName('category', category)]
}

export function subcategoryAt({ key }: { key: Tuple }): string {
  return key[2] as string
}

export function objectKey(x: string): Tuple {
  return [OBJECTS, x]
}

export function guardNear(x: string): Tuple {
  return GUARD_KEYS[parseInt(x[0], 16) || 0]
}

export function trialKey(id: string): Tuple {
  return [SCHEMA, id]
}

export function longKey({ x, relation, value }: ValueFact): Tuple {
  return [LONG, x, relation, value.digest]
}

export function keysOf(fact: Fact): [direct: Tuple, inverse: Tuple] {
  const { x } = fact
  if (fact.type === 'category') {
    return [
      [OBJECTS, x, CATEGORY, fact.category],
      [INVERTED, CATEGORY, fact.category, x]
    ]
  }
  const { relation } = fact
  if (fact.type === 'object') {
    return [
      [OBJECTS, x, DIRECT, relation, OBJECT, fact.y],
      [OBJECTS, fact.y, INVERSE, relation, OBJECT, x]
    ]
  }
  if (fact.type === 'blob') {
    return [
      [OBJECTS, x, DIRECT, relation, BLOB, fact.digest, fact.key],
      [INVERTED, BLOB, relation, fact.digest, x, fact.key]
    ]
  }
  const { head, digest } = fact.value
  return [
    [OBJECTS, x, DIRECT, relation, VALUE, head, digest],
    [INVERTED, VALUE, relation, head, digest, x]
  ]
}

/** The fact that `key` is either of the two keys of. */
export function factAt(key: Tuple): Fact {
  if (key[0] === INVERTED && key[1] === BLOB) {
    const [, , relation, digest, x, blobKey] = key as string[]
    return { type: 'blob', x, relation, digest, key: blobKey }
  }
  if (key[0] === INVERTED) {
    const [, part, name, head, digest, x] = key as [string, string, string, Value, string, string]
    return part === CATEGORY
      ? { type: 'category', x: head as string, category: name }
      : { type: 'value', x, relation: name, value: { head, digest } }
  }
  const [, x, part, name, target, y, digest] = key as [
    string,
    string,
    string,
    string,
    string,
    Value,
    string
  ]
  if (part === CATEGORY) return { type: 'category', x, category: name }
  if (part === INVERSE) return { type: 'object', x: y as string, relation: name, y: x }
  if (target === BLOB) return { type: 'blob', x, relation: name, digest: y as string, key: digest }
  return target === OBJECT
    ? { type: 'object', x, relation: name, y: y as string }
    : { type: 'value', x, relation: name, value: { head: y, digest } }
}

export function targetTypeOf(fact: RelationFact): TypeName {
  return fact.type === 'value' ? typeOf(fact.value.head) : fact.type
}

/** The same for a fact, however it was come by. */
export function nameOf(fact: Fact): Bytes {
  return encodeTuple(keysOf(fact)[0])
}

export function isInverse(key: Tuple): boolean {
  return key[0] === INVERTED || key[2] === INVERSE
}

/** The one range that answers each query. */
export const ranges = {
  objects: { prefix: [OBJECTS] },
  factsOf: (x: string): Bounds<Tuple> => ({ prefix: objectKey(x), gt: objectKey(x) }),
  categoriesOf: (x: string): Bounds<Tuple> => ({ prefix: [OBJECTS, x, CATEGORY] }),
  subcategoriesOf: (parent: string): Bounds<Tuple> => ({
    prefix: [PARENTS, checkName('category', parent)]
  }),
  objectsIn: (category: string): Bounds<Tuple> => ({
    prefix: [INVERTED, CATEGORY, checkName('category', category)]
  }),
  related: (x: string, relation: string): Bounds<Tuple> => ({
    prefix: [OBJECTS, x, DIRECT, checkName('relation', relation)]
  }),
  referrers: (y: string, relation: string): Bounds<Tuple> => ({
    prefix: [OBJECTS, y, INVERSE, checkName('relation', relation)]
  }),
  about: (x: string): Bounds<Tuple> => ({ prefix: objectKey(x), gte: [OBJECTS, x, DIRECT] }),
  valuesOf: (x: string): Bounds<Tuple> => ({ prefix: [OBJECTS, x, DIRECT] }),
  blobAt: (x: string, relation: string, digest: string): Bounds<Tuple> => ({
    prefix: [OBJECTS, x, DIRECT, relation, BLOB, digest]
  }),
  blobs: (relation: string): Bounds<Tuple> => ({ prefix: [INVERTED, BLOB, relation] }),
  /** The inverses of all facts with the same relation and target. */
  holdersOf: (fact: RelationFact): Bounds<Tuple> => ({
    prefix: keysOf(fact)[1].slice(0, fact.type === 'blob' ? -2 : -1)
  }),
  having: (relation: string, { head, digest }: StoredValue): Bounds<Tuple> => ({
    prefix: [...attribute(relation), head, digest]
  }),
  between
}

function attribute(relation: string): Tuple {
  return [INVERTED, VALUE, checkName('relation', relation)]
}

/** A long end takes in every long value that has its head, since digests say nothing of order. */
function between(relation: string, low?: StoredValue, high?: StoredValue): Bounds<Tuple> {
  const prefix = attribute(relation)
  const types = [low, high].flatMap(end => (end === undefined ? [] : rankOf(end.head)))
  if (types.length === 0) return { prefix }
  if (types.some(type => type !== types[0])) {
    const [a, b] = types.map(rank => TYPES[rank].name.replace('bytes', 'byte array'))
    throw invalid(
      `The ends of a range must have one type, but these are a ${a} and a ${b}. Leave an end out to have none.`
    )
  }
  const start =
    low === undefined
      ? TYPES[types[0]].start
      : [low.head, low.digest === SHORT ? SHORT : FIRST_LONG_DIGEST]
  const end =
    high === undefined
      ? TYPES.at(types[0] + 1)?.start
      : [high.head, high.digest === SHORT ? FIRST_LONG_DIGEST : ABOVE_DIGESTS]
  return { prefix, gte: [...prefix, ...start], lt: end && [...prefix, ...end] }
}

function rankOf(value: Value): number {
  return TYPES.findIndex(({ name }) => name === typeOf(value))
}
