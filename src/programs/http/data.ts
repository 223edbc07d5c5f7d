// The space that a request names, and how it spells keys and values.
import * as v from 'valibot'
import type { Bounds, Mesh, Space } from '../../api.js'
import { internalsOf } from '../../core/client/internals.js'
import { invalid } from '../../errors.js'
import type { Bytes } from '../../model/keys/bytes.js'
import { Codec } from '../../model/keys/codec.js'
import type { Encoding } from '../../model/keys/encodings.js'
import { PLAIN_PREFIX, userPrefixOf } from '../../model/keys/spaces.js'
import { ElementShape, inJson, KEY_SPELLINGS, VALUE_SPELLINGS } from '../spellings-of-data.js'
import { described } from './route.js'
import { textIn } from './target.js'

const text = (description: string) => v.optional(described(v.string(), description))
const namesIn = <T extends object>(all: T) =>
  v.picklist(Object.keys(all) as Array<keyof T & string>)

export const SPELT = {
  space: text('The name of a space. Without one, the plain space.'),
  keys: v.optional(described(namesIn(KEY_SPELLINGS), 'How keys are spelt.'), 'utf8'),
  values: v.optional(described(namesIn(VALUE_SPELLINGS), 'How values are spelt.'), 'utf8')
}
export const BOUNDS = {
  prefix: text('Only keys that start with this.'),
  gt: text('Only keys above this.'),
  gte: text('Only this key, and those above it.'),
  lt: text('Only keys below this.'),
  lte: text('Only this key, and those below it.')
}
export const BOUND_NAMES = Object.keys(BOUNDS) as Array<keyof typeof BOUNDS>

const NOT_TEXT = v.strictObject({ base64: v.string() })
export const ValueShape = v.union([v.string(), NOT_TEXT], 'Give a string, or {"base64":"/wA="}')
export const KeyShape = v.union(
  [v.string(), NOT_TEXT, v.array(ElementShape)],
  'Give a string, {"base64":"/wA="}, or a tuple such as ["attic",{"date":"2026-01-05"}]'
)

type Spelling = keyof typeof KEY_SPELLINGS
type InJson = v.InferOutput<typeof KeyShape>

const AS_STORED: Encoding<Bytes> = { encode: bytes => bytes as Bytes, decode: bytes => bytes }

/** A bearer mostly keeps to one space, and opening it takes a tenth of a request's time. */
const lastSpaces = new WeakMap<Mesh, { name: Bytes; space: Space<Bytes, Bytes> }>()

export function spaceOf(mesh: Mesh, { space: name = '' }: { space?: Bytes }): Space<Bytes, Bytes> {
  const last = lastSpaces.get(mesh)
  if (last?.name === name) return last.space
  const prefix = name === '' ? PLAIN_PREFIX : userPrefixOf(textIn(name, 'name of the space'))
  const space = internalsOf(mesh).open(new Codec(prefix, AS_STORED, AS_STORED))
  lastSpaces.set(mesh, { name, space })
  return space
}

/** An array is a tuple, and `{ base64 }` is bytes, whatever the spelling of strings. */
export function fromJson(data: InJson, spelling: Spelling, what: string): Bytes {
  if (typeof data === 'string') return KEY_SPELLINGS[spelling].encode(data, what)
  if (!Array.isArray(data)) return KEY_SPELLINGS.base64.encode(data.base64, what)
  // The body has been parsed, so whether such a number was rounded can no longer be told.
  if (data.some(element => typeof element === 'number' && Math.abs(element) >= 2 ** 53)) {
    throw invalid(`The ${what} has a number that is too long to be exact. Write {"bigint":"…"}.`)
  }
  return KEY_SPELLINGS.tuple.encode(data, what)
}

export function toJson(bytes: Bytes, spelling: Spelling): unknown {
  return inJson(KEY_SPELLINGS[spelling].decode(bytes))
}

/** What a URL or a body has. Under `utf8` it is taken as it is, text or not. */
export function fromSent(sent: Bytes, spelling: Spelling, what: string): Bytes {
  return spelling === 'utf8' ? sent : fromJson(textIn(sent, what), spelling, what)
}

export function boundsIn(query: Bounds<Bytes> & { keys: Spelling }): Bounds<Bytes> {
  const bounds: Bounds<Bytes> = {}
  for (const name of BOUND_NAMES) {
    const sent = query[name]
    if (sent !== undefined) bounds[name] = fromSent(sent, query.keys, `bound "${name}"`)
  }
  return bounds
}
